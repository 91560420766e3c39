import pytest
from click.testing import CliRunner

from wafercomplete._cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run a command line in a folder of its own, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
