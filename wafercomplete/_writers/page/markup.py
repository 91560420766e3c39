"""The page's building blocks. Every plain string is escaped on its way in; only `Html` passes as it is."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from wafercomplete._data.prediction import VERDICTS

# The browser enforces that the page loads nothing and runs nothing.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
TONES = dict(zip(VERDICTS, ("good", "fair", "poor"), strict=True))
MOST_ROWS = 5000
MOST_WARNINGS = 12
SYNTHETIC = "Synthetic data: these figures say nothing about real silicon."


class Html(str):
    """Text that is already markup."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """An element. `class_` stands for `class`, and an attribute that is None is left out."""
    written = "".join(
        f' {key.rstrip("_")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>" + ("" if name in ("img", "meta") else f"{join(children)}</{name}>"))


def image(png: bytes, description: str, **attributes: object) -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return tag("img", src=source, alt=description, **attributes)


def note(*children: str) -> Html:
    return tag("p", *children, class_="note")


def key(colour: Sequence[int], meaning: str) -> Html:
    """An entry of a legend."""
    return join([tag("span", class_="key", style=f"background:#{bytes(colour).hex()}"), meaning])


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children, id=title.lower().replace(" ", "-"))


def verdict_word(verdict: str) -> Html:
    return tag("span", verdict, class_=f"word {TONES[verdict]}")


def warnings(texts: Sequence[str]) -> Html:
    shown = list(texts[:MOST_WARNINGS])
    if len(texts) > MOST_WARNINGS:
        shown.append(f"{len(texts) - MOST_WARNINGS} more warnings are listed in the JSON file.")
    return tag("ul", *(tag("li", text) for text in shown), class_="warnings") if shown else Html()


def tiles(entries: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each a name, a value and what it means."""
    boxes = (
        tag("div", name, tag("b", value), tag("small", gloss), class_="tile")
        for name, value, gloss in entries
    )
    return tag("div", *boxes, class_="tiles")


def table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> Html:
    """The first `text_columns` hold words, and the rest numbers."""

    def line(cell: str, values: Sequence[str]) -> Html:
        return tag(
            "tr", *(tag(cell, v, class_="text" if i < text_columns else None) for i, v in enumerate(values))
        )

    body = tag("tbody", *(line("td", row) for row in rows[:MOST_ROWS]))
    shown = tag("div", tag("table", tag("thead", line("th", header)), body), class_="scroll")
    cut = f"These are the first {MOST_ROWS:,} of {len(rows):,} rows. The JSON file has them all."
    return join([shown, note(cut)]) if len(rows) > MOST_ROWS else shown


def facts(entries: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(join([tag("dt", name), tag("dd", value)]) for name, value in entries))


def write_page(path: Path, title: str, *body: str) -> None:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=POLICY),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))),
    )
    page = "<!doctype html>\n" + tag("html", head, tag("body", *body), lang="en") + "\n"
    # A label taken from a file name can hold bytes that are not text.
    path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")
