"""Kinds of option value."""

import math
import re
from typing import Any

import click


class _Share(click.ParamType):  # type: ignore[type-arg]
    """A number that may be written as a percentage."""

    def __init__(self, name: str, is_ratio: bool) -> None:
        self.name = name
        self.is_ratio = is_ratio

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        try:
            number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            number = math.nan
        if self.is_ratio and not 0 < number <= 1:
            self.fail(f"{text!r} is not a share above 0 and up to 1. Write 0.15 or 15%.", param, ctx)
        if not 0 <= number < math.inf:
            self.fail(f"{text!r} is not a number from 0 up. Write 0.05 or 5%.", param, ctx)
        return number


class _Shape(click.ParamType):  # type: ignore[type-arg]
    name = "shape"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[int, ...]:
        if not re.fullmatch(r"[1-9][0-9]{0,8}([x×,][1-9][0-9]{0,8}){1,3}", str(value)):
            self.fail(f"{value!r} is not two to four sizes. Write them like 20x144x256.", param, ctx)
        return tuple(map(int, re.split("[x×,]", value)))


class _Lengths(click.ParamType):  # type: ignore[type-arg]
    """A length, or one along x and one along y."""

    name = "length"

    def __init__(self, pair: bool, example: str) -> None:
        self.pair = pair
        self.example = example

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float | tuple[float, float]:
        try:
            lengths = [float(part) for part in re.split("[,x×]", str(value))]
        except ValueError:
            lengths = []
        if not (0 < len(lengths) <= 1 + self.pair and all(0 < length < math.inf for length in lengths)):
            self.fail(
                f"{value!r} is not a length above 0. Write a bare number in the unit of x and y, "
                f"such as {self.example}.",
                param,
                ctx,
            )
        return (lengths[0], lengths[-1]) if self.pair else lengths[0]


PITCH = _Lengths(pair=True, example="2.5, or 5,8 for x and y apart")
LENGTH = _Lengths(pair=False, example="300")
RATIO = _Share("ratio", is_ratio=True)
LIMIT = _Share("number", is_ratio=False)
SHAPE = _Shape()
