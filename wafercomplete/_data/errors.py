"""The errors that reach a user: each says what is wrong, where, and what to do."""

from os import PathLike


class WaferCompleteError(Exception):
    """A failure with a known cause and cure."""

    exit_status = 1

    def __init__(
        self,
        cause: str,
        cure: str = "",
        path: str | PathLike[str] | None = None,
        place: str = "",
    ) -> None:
        super().__init__(cause, cure, path, place)
        self.cause = cause
        self.cure = cure
        self.path = path
        self.place = place

    @property
    def problem(self) -> str:
        """The cause, behind the file and the place in it."""
        where = ", ".join(str(part) for part in (self.path, self.place) if part)
        return f"{where}: {self.cause}" if where else self.cause

    def __str__(self) -> str:
        return f"{self.problem} {self.cure}".strip()


class InputError(WaferCompleteError, ValueError):
    """The call is wrong or the input cannot be used."""

    exit_status = 2


class TooLargeError(InputError):
    """The job would need more memory than it may take, and was not begun."""


class MachineError(WaferCompleteError):
    """The disk, the memory or another process failed us."""
