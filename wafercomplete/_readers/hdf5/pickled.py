"""The plain names and numbers in a pickle, found without loading it.

pandas keeps column names and text columns as pickles, and loading one can run any code. Here the bytes are
only taken apart into their instructions: nothing that they name is imported, built or called.
"""

import pickletools
from typing import Any


class Unbuilt(tuple[Any, ...]):
    """Stands for any object that is not plain data, and holds the parts that it would be made from."""


_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_EMPTY = {"EMPTY_LIST": list, "EMPTY_DICT": dict, "EMPTY_TUPLE": tuple}
_WITH_A_VALUE = ("INT", "LONG", "FLOAT", "STRING", "UNICODE", "BYTES", "BYTEARRAY")


def plain_data(pickled: bytes) -> Any:
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    for code, argument, _ in pickletools.genops(pickled):
        name, before = code.name, code.stack_before
        if name == "MARK":
            marks.append(len(stack))
        elif name == "MEMOIZE" or name.endswith("PUT"):
            memo[len(memo) if name == "MEMOIZE" else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        else:
            if pickletools.markobject in before:
                start = marks.pop() - before.index(pickletools.markobject)
            else:
                start = len(stack) - len(before)
            stack[start:], taken = [], stack[start:]
            if name == "STOP":
                return taken[0]
            if code.stack_after:
                stack.append(_made(name, argument, taken))
    raise ValueError("a pickle has no end")


def _made(name: str, argument: Any, taken: list[Any]) -> Any:
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    if name in _EMPTY:
        return _EMPTY[name]()
    if any(kind in name for kind in _WITH_A_VALUE):
        return argument
    if name.startswith("TUPLE"):
        return tuple(taken)
    if name == "LIST":
        return taken
    if name == "DICT":
        return _entries(taken)
    if name.startswith("APPEND") and isinstance(taken[0], list):
        taken[0].extend(taken[1:])
        return taken[0]
    if name.startswith("SETITEM") and isinstance(taken[0], dict):
        taken[0].update(_entries(taken[1:]))
        return taken[0]
    return Unbuilt(taken)


def _entries(parts: list[Any]) -> dict[Any, Any]:
    return {
        key: entry for key, entry in zip(parts[::2], parts[1::2], strict=True) if isinstance(key, str | int)
    }
