"""What `predict` prints when it is done."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table
from rich.text import Text

from wafercomplete._cli.terminal import out, plain
from wafercomplete._jobs.predict import Outcome

_TESTS_SHOWN = 8
_STYLES = {"predictable": "bold green", "marginal": "bold yellow", "measure in full": "bold red"}
_SITES = {
    "sites-file": "from --sites",
    "named": "named in the input",
    "rectangle": "on the full rectangle",
    "round": "within a round outline",
    "measured": "as measured",
}


def print_summary(outcome: Outcome, folder: Path) -> None:
    report, console = outcome.report, out()
    console.print(report["summary"], style=_STYLES[report["verdict"]], soft_wrap=not console.is_terminal)
    wrote = f"{', '.join(outcome.files)} in {folder}"
    for name, text in [*_facts(report), ("Yield", outcome.yield_sentence), ("Wrote", wrote)]:
        if text:
            console.print(Text.assemble((f"{name:16}", "dim"), plain(text)), soft_wrap=True)
    if len(report["tests"]) > 1:
        console.print()
        console.print(_worst_tests(report["tests"]))


def _facts(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    error, sites = report["error"], report["sites"]
    shape = " × ".join(f"{size} {axis}" for axis, size in report["shape"].items())
    yield "Tensor", shape + (" (synthetic)" if report["synthetic"] else "")
    yield "Sites", f"{sites['count']:,} {_SITES[sites['basis']]}"
    yield "Measured", f"{report['measured']:,} values, {report['outliers']:,} of them outliers"
    if report["rank"] is not None:
        shares = " ".join(f"{part['share']:.0%}" for part in report["components"])
        yield "Rank", f"{report['rank']} of at most {report['max_rank']}" + (shares and f"; shares {shares}")
    if len(report["contributions"]) > 1:
        parts = sorted(report["contributions"].items(), key=lambda part: -part[1])
        yield "Parts", ", ".join(f"{name} {share:.0%}" for name, share in parts)
    if len(report["tests"]) == 1:
        (test,) = report["tests"].values()
        yield "Noise", _amount(test["noise"], test["unit"])
        if offsets := test["tester_site_offsets"]:
            yield "Tester sites", ", ".join(f"{site}: {offset:+.3g}" for site, offset in offsets.items())
    if error["count"]:
        basis = "withheld" if error["basis"] == "withheld" else "cross-validated"
        relative = "undefined" if error["relative"] is None else f"{100 * error['relative']:.3g}%"
        yield "Relative error", f"{relative} on {error['count']:,} {basis} values"
        yield "Pattern error", f"{_amount(error['pattern'])} (0 is exact, 1 is a flat guess)"
        yield "95% intervals", f"held {error['coverage']:.1%} of them"


def _worst_tests(tests: dict[str, Any]) -> Table:
    def badness(name: str) -> tuple[int, float]:
        return list(_STYLES).index(tests[name]["verdict"]), tests[name]["error"]["pattern"] or 0

    hidden = len(tests) - _TESTS_SHOWN
    caption = f"and {hidden} better, in report.json" if hidden > 0 else None
    table = Table("Test", "Pattern error", "Noise", "Verdict", box=None, pad_edge=False, caption=caption)
    table.caption_justify = "left"
    for name in sorted(tests, key=badness, reverse=True)[:_TESTS_SHOWN]:
        test = tests[name]
        cells = (
            name,
            _amount(test["error"]["pattern"]),
            _amount(test["noise"], test["unit"]),
            test["verdict"],
        )
        table.add_row(*map(plain, cells))
    return table


def _amount(value: float | None, unit: str = "") -> str:
    return "undefined" if value is None else f"{value:.3g} {unit}".strip()
