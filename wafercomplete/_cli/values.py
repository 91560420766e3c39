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


RATIO = _Share("ratio", is_ratio=True)
LIMIT = _Share("number", is_ratio=False)
SHAPE = _Shape()
