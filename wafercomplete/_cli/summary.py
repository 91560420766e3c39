"""What `predict` prints when it is done."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.table import Table
from rich.text import Text

from wafercomplete._cli.terminal import out, plain
from wafercomplete._data.wording import counted, listed
from wafercomplete._jobs.predict import Outcome
from wafercomplete._writers.findings import count_sentence, finding_lines

_TESTS_SHOWN = 6
_FAILING_SHOWN = 3
_FINDINGS_SHOWN = 4
_SHARES_SHOWN = 4
_LONGEST_NAME = 38
_STYLES = {"predictable": "bold green", "marginal": "bold yellow", "measure in full": "bold red"}
_SITES = {
    "sites-file": " from --sites",
    "named": " that the input names",
    "rectangle": " that fill a rectangle",
    "round": " within a round outline",
    "measured": " that were measured",
}


def print_summary(outcome: Outcome, folder: Path) -> None:
    report, console = outcome.report, out()
    console.print(report["summary"], style=_STYLES[report["verdict"]], soft_wrap=not console.is_terminal)
    if found := report["unusual"]:
        console.print(count_sentence(found), style="bold red")
        for line in finding_lines(found, _FINDINGS_SHOWN):
            console.print(plain(f"  {line}"), soft_wrap=True)
    elif report["options"].get("model"):
        console.print("No map is unlike the history.")
    wrote = f"{', '.join(outcome.files)} in {folder}"
    facts = [("Yield", outcome.yield_sentence), ("Failing tests", _failing(report)), *_facts(report)]
    for name, text in [*facts, ("Wrote", wrote)]:
        if text:
            console.print(Text.assemble((f"{name:16}", "dim"), plain(text)), soft_wrap=True)
    if len(report["tests"]) > 1:
        console.print()
        console.print(_worst_tests(report["tests"]))


def _failing(report: dict[str, Any]) -> str:
    tests = report.get("yield", {}).get("failing_tests", [])
    if len(tests) < 2 and len(report["tests"]) == 1 and not any(test["functional"] for test in tests):
        return ""
    named = [f"{_short(test['test'])} ({test['dies']:,})" for test in tests]
    return f"The most fails are in {listed(named, _FAILING_SHOWN)}." if named else ""


def _facts(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    error, sites, shape = report["error"], report["sites"], report["shape"]
    sizes = " × ".join(counted(size, axis) for axis, size in shape.items() if axis not in ("x", "y"))
    made = " The data is synthetic." if report["synthetic"] else ""
    where = f"{counted(sites['count'], 'site')}{_SITES.get(sites['basis'], '')}"
    yield "Maps", (f"They cover {sizes}, on {where}." if sizes else f"The map has {where}.") + made
    given = counted(report["measured"], "value")
    yield "Measured", f"The fit was given {given} and left out {report['outliers']:,} as outliers."
    if report["rank"] is not None:
        found = f"VB-CP found {counted(report['rank'], 'pattern')}, and may use up to {report['max_rank']}."
        shares = ", ".join(f"{part['share']:.0%}" for part in report["components"][:_SHARES_SHOWN])
        yield "Rank", found + (f" The largest shares are {shares}." if report["rank"] > 1 and shares else "")
    if len(report["contributions"]) > 1:
        parts = sorted(report["contributions"].items(), key=lambda part: -part[1])
        mix = ", ".join(f"{share:.0%} {name}" for name, share in parts if share >= 0.005)
        yield "Parts", mix and f"The prediction is {mix}."
    if len(report["tests"]) == 1:
        (test,) = report["tests"].values()
        yield "Noise", f"What no model explains has a sigma of {_amount(test['noise'], test['unit'])}."
        if offsets := test["tester_site_offsets"]:
            each = [f"{offset:+.3g} on site {site}" for site, offset in offsets.items()]
            yield "Tester sites", f"The readings are offset by {listed(each)}."
    if error["count"]:
        basis = "withheld" if error["basis"] == "withheld" else "cross-validated"
        relative = "undefined" if error["relative"] is None else f"{100 * error['relative']:.3g}%"
        yield "Pattern error", f"It is {_amount(error['pattern'])}, where 0 is exact and 1 is a flat guess."
        yield "Relative error", f"It is {relative} on {counted(error['count'], f'{basis} value')}."
        if error["coverage"] is not None:
            yield "95% intervals", f"They held {error['coverage']:.1%} of those values."


def _worst_tests(tests: dict[str, Any]) -> Table:
    def badness(name: str) -> tuple[int, float]:
        return list(_STYLES).index(tests[name]["verdict"]), tests[name]["error"]["pattern"] or 0

    hidden = len(tests) - _TESTS_SHOWN
    caption = f"These are predicted worst. report.json has {hidden:,} more." if hidden > 0 else None
    table = Table("Test", "Pattern error", "Noise", "Verdict", box=None, pad_edge=False, caption=caption)
    table.caption_justify = "left"
    for name in sorted(tests, key=badness, reverse=True)[:_TESTS_SHOWN]:
        test = tests[name]
        cells = (
            _short(name),
            _amount(test["error"]["pattern"]),
            _amount(test["noise"], test["unit"]),
            test["verdict"],
        )
        table.add_row(*map(plain, cells))
    return table


def _short(name: str) -> str:
    """Long names often differ only at their end, so the middle is cut."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _amount(value: float | None, unit: str = "") -> str:
    return "undefined" if value is None else f"{value:.3g} {unit}".strip()
