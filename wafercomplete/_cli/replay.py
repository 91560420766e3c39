"""`wafercomplete evaluate --flow`."""

from collections import Counter
from pathlib import Path

from wafercomplete._cli.reduce import show
from wafercomplete._cli.terminal import progress_display
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.wording import counted, listed


def evaluate_flow(
    *,
    inputs: tuple[str, ...],
    flow: Path,
    output: Path,
    reading: ReadOptions,
    limits: Path | None,
    html: bool,
    quiet: bool,
    as_json: bool,
) -> None:
    with progress_display(quiet) as progress:
        from wafercomplete._jobs.replay import run_replay

        outcome = run_replay(inputs, flow, output, reading, limits, html, progress)
    done, cpk = outcome.report["flow"], outcome.report["cpk_rule"]
    made = " The data is synthetic." if outcome.report["synthetic"] else ""
    facts = [
        ("Bad dies", f"The flow caught {done['bad_dies'] - done['escapes']:,} of {done['bad_dies']:,}.{made}")
    ]
    if missed := Counter(die["test"] for die in done["escaped"]).most_common():
        tests = listed((f"{test} ({count:,})" for test, count in missed), 4)
        facts.append(("Escapes", f"These tests would have caught them: {tests}. escapes.csv lists the dies."))
    switched = counted(len(done["switched_on"]), "time")
    facts += [
        (
            "Follow-ups",
            f"They took {counted(done['follow_ups'], 'reading')}. A test was switched back on {switched}.",
        ),
        (
            "Cpk rule",
            f"It would have saved {cpk['saved']:.1%} and shipped {counted(cpk['escapes'], 'bad die')}.",
        ),
    ]
    show(outcome, facts, output, quiet, as_json)
