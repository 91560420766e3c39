"""What docs/install.md promises about the shell."""

import os
import re
import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner
from commands import COMMAND, QUICK

from wafercomplete._cli.main import main


def complete(**variables):
    return CliRunner().invoke(main, prog_name="wafercomplete", env=variables).output


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_a_completion_script_is_offered(shell):
    assert f"{shell}_complete" in complete(_WAFERCOMPLETE_COMPLETE=f"{shell}_source")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ba", "plain,batch"),
        ("batch --config missing.toml --sch", "plain,--scheduler"),
        ("predict --method vb", "plain,vbcp"),
        ("batch lo", "file,lo"),
    ],
)
def test_commands_options_and_choices_complete(typed, offered):
    words = {"COMP_WORDS": f"wafercomplete {typed}", "COMP_CWORD": str(len(typed.split()))}

    assert complete(_WAFERCOMPLETE_COMPLETE="bash_complete", **words).split() == [offered]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("variables", "coloured"), [({}, True), ({"NO_COLOR": "1"}, False)])
def test_a_terminal_gets_colour_unless_no_color_is_set(lots, variables, coloured):
    environment = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "predict", "lots/a.csv", "-o", "out", *QUICK],
        stdout=terminal,
        stderr=terminal,
        env=environment | {"TERM": "xterm"} | variables,
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux ends a pseudo-terminal with an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)

    assert process.returncode == 0
    assert bool(re.search(rb"\x1b\[([0-9]+;)*[39][0-8][;m]", shown)) == coloured
