"""The names that test floors give to coordinates, labels and limits."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_ID = "(id|no|nr|num|number|name|index|idx)?"
_LIMIT = "(spec|test)?(limit|lim|spec)"
# Earlier patterns of one meaning win where a table has several.
_MEANINGS = [
    (meaning, re.compile(pattern))
    for meaning, pattern in (
        ("wafer", "wafer(id|name)?"),
        ("wafer", f"(wafer|waf|wfr|wf|substrate|scribe|waferscribe){_ID}"),
        ("wafer", f"(wafer|cassette)?slot{_ID}"),
        ("lot", f"(lot|batch){_ID}"),
        ("die", f"(die|chip){_ID}"),
        ("test", "test(name|txt|text|item)?|(test)?param(eter)?(name|id)?|quantity"),
        ("test number", "(test|t|param|parameter)(id|no|nr|num|number)"),
        ("value", "value"),
        ("result", "(test|meas|measured)?(result|reading|val|value|measurement|meas)"),
        ("tester site", f"(test|tester|probe|dut)site{_ID}"),
        ("tester site", f"site{_ID}"),
        ("unit", "units?|uom"),
        ("low", f"lsl|ltl|llm|(l|lo|low|lower|min){_LIMIT}|{_LIMIT}(l|lo|low|lower|min)|lowl"),
        ("high", f"usl|utl|hlm|(h|u|hi|high|upper|max){_LIMIT}|{_LIMIT}(h|u|hi|high|upper|max)|highl"),
        ("bin", f"(h|s|hw|sw|hard|soft|hardware|software|final)?bin({_ID}|code)"),
        ("part number", f"(part|serial|dut|device|point|pt|sample|seq|sequence|record|row|run|unit){_ID}"),
        ("part number", f"id|no|nr|sn|pid|index|idx|unnamed[0-9]*|(touchdown|td|head|testhead){_ID}"),
        ("time", "(test|start|end|finish|stop|elapsed|index|total)?(time|date|datetime|timestamp)(s|ms)?"),
        ("time", "(test|start|finish)t|elapsed"),
        ("flag", "pass|fail|passfail|passfg|pf|status|flag|part(flg|flag)|test(flg|flag)|(num|total)tests?"),
        ("flag", f"(retest|attempt|insertion)({_ID}|count|flag)"),
        ("position", "radius|theta"),
    )
]
_STATISTIC = re.compile(
    "[0-9]*(grand|sub)?(mean|average|avg|median|min|minimum|max|maximum|range|sum|total|totals|count|n|sigma"
    "|std|sd|stdev|stddev|stddeviation|standarddeviation|variance|cv|cp|cpk|yield|(non)?uniformity|summary)"
)
_PLACE = "die|chip|map|site|stage|wafer|probe|prober|pixel|field|shot|reticle|point|abs|absolute"
_FILLER = "coordinates?|coords?|coor|position|pos|location|loc|index|idx|address|addr|adr|number|num|no"
_COORDINATE = re.compile(
    f"({_PLACE})?(?:{_FILLER})?(x|y|column|col|row)({_PLACE})?(?:{_FILLER})?(?:mm|um|μm|nm|cm)?"
)
UNIT = "(?:[fpnuµμmckMGT]?(?:V|A|F|H|Hz|W|S|s|m|[Oo]hms?|Ω|Ω)(?:/sq)?|Å|Å|dBm?|%|°C|ppm)"


class Coordinate(NamedTuple):
    axis: str  # "x" or "y"
    of: str  # what it is the position of: "" for the site, "die", or any other word
    surely: bool  # false for names like `Overlay X`, which may be a test
    counted: bool  # a row or column, rather than an x or y


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A name's words in lower case, without a unit in brackets."""
    name = re.sub(r"[(\[](?![xyXY][)\]])[^)\]]*[)\]]", " ", unicodedata.normalize("NFKC", name[:200]))
    return tuple(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def key(name: str) -> str:
    return "".join(words(name))


@lru_cache(maxsize=4096)
def ranked_meaning(name: str) -> tuple[str, int]:
    """What a name stands for ("" if nothing known), and how its claim ranks: lower is stronger."""
    if re.fullmatch(r"(?i)tests?\s*#", name):
        return "test number", 0
    if name == "#":
        return "part number", 0
    spelled = key(name)
    for rank, (found, pattern) in enumerate(_MEANINGS):
        if pattern.fullmatch(spelled):
            return found, rank
    return "", len(_MEANINGS)


def meaning(name: str) -> str:
    return ranked_meaning(name)[0]


def limit_side(name: str) -> str:
    """ "low" or "high" where the name stands beside a value, so that plain `Low` is a limit too."""
    plain = {"low": "low", "lo": "low", "lower": "low", "high": "high", "hi": "high", "upper": "high"}
    return meaning(name) if meaning(name) in ("low", "high") else plain.get(key(name), "")


def is_statistic(name: str) -> bool:
    return bool(_STATISTIC.fullmatch(key(name)))


@lru_cache(maxsize=4096)
def coordinate(name: str) -> Coordinate | None:
    if match := _COORDINATE.fullmatch(key(name)):
        letter, of, surely = match[2], (match[1] or match[3] or "").replace("chip", "die"), True
    else:
        letters = [word for word in words(name) if word in ("x", "y", "col", "column", "row")]
        if len(letters) != 1:
            return None
        letter = letters[0]
        of, surely = " ".join(word for word in words(name) if word != letter), len(letter) > 1
    return Coordinate("y" if letter in ("y", "row") else "x", of, surely, len(letter) > 1)


def unit_in(name: str) -> str:
    """The unit in `Vth (mV)`."""
    match = re.search(rf"[(\[]\s*({UNIT})\s*[)\]]$", name)
    return match[1] if match else ""


def numbered(name: str, kind: str) -> str:
    """The part of a name that numbers a wafer or a die, such as `W03` in `lot7_W03`; else ""."""
    prefix = "wafer|slot|wfr|wf|w" if kind == "wafer" else "die|chip|d"
    lettered = "wafer|slot" if kind == "wafer" else "die|chip"
    match = re.search(
        rf"(?<![^\W\d_])(?:(?:{prefix})[ _#.-]*[0-9]+|(?:{lettered})[ _#.-]+[a-z][0-9]*)(?![^\W_])",
        name,
        re.IGNORECASE,
    )
    return match[0] if match else ""


def clean_label(text: str) -> str:
    """A label as it is meant: trimmed, and without the apostrophe that keeps a spreadsheet off it."""
    text = unicodedata.normalize("NFC", text.strip())
    return text[1:] if re.match("'[=+\\-@\t\r']", text) else text
