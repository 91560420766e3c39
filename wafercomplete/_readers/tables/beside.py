"""Columns that describe another column's readings: their unit, their limits, whether they passed."""

from collections import Counter

from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.numbers import MISSING_WORDS
from wafercomplete._readers.vocabulary import key, meaning, passed, truth, words

DESCRIBING = ("unit", "low", "high", "test flag", "parameter flag", "option flag")
# Limits are set by hand, so a test has few. A column with more is a test that is named like a limit.
_MOST_LIMITS = 20


def says_pass(table: Table, at: int, kind: str) -> bool:
    """Whether a column whose name has this meaning holds verdicts. A vague name needs plain words."""
    if kind not in ("pass", "fail", "verdict", "status", "result") or table.has_fractions(at):
        return False
    cells = [cell for cell in table.columns[at].texts.names[:50] if cell.casefold() not in MISSING_WORDS]
    if kind in ("status", "result"):
        # `OK` alone is as likely to say that the measurement worked.
        return not table.counts(at)[0] and any(
            passed(cell) is not None and key(cell) != "ok" for cell in cells
        )
    return any(passed(cell) is not None for cell in cells) or (bool(cells) and None not in map(truth, cells))


def columns_beside(table: Table, free: list[int], values: list[int]) -> dict[int, dict[str, int]]:
    """By test column of a wide table: those named like `Vth_LSL`, or the `LSL` that follows each test."""
    names = table.names
    tests = [at for at in sorted({*free, *values}) if meaning(names[at]) in ("", "value") and names[at]]
    by_key = {key(names[at]): at for at in tests}
    often = Counter(key(names[at]) for at in free)
    found: dict[int, dict[str, int]] = {}
    for at in free:
        own = words(names[at])
        claims = [
            (by_key.get("".join(rest)), meaning(" ".join(part)))
            for cut in range(1, min(len(own), 4))
            for rest, part in ((own[:-cut], own[-cut:]), (own[cut:], own[:cut]))
            if "".join(rest) in by_key
        ]
        if often[key(names[at])] > 1 and meaning(names[at]):
            claims.append((max((test for test in tests if test < at), default=None), meaning(names[at])))
        for test, kind in claims:
            limits_fit = kind not in ("low", "high") or len(table.columns[at].texts.names) <= _MOST_LIMITS
            kind = "pass" if says_pass(table, at, kind) else kind if kind in DESCRIBING and limits_fit else ""
            if test is not None and kind and found.setdefault(test, {}).setdefault(kind, at) == at:
                break
    return found
