"""A lock between processes that dies with its holder and leaves no file behind."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wafercomplete._data.errors import MachineError
from wafercomplete._writers.permissions import make_folder

_POLL_SECONDS = 0.05
_SECONDS_TO_OPEN_UP = 0.5

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        os.close(descriptor)
        with suppress(OSError):  # Windows refuses while a waiting run has the file open.
            path.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


@contextmanager
def locked(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold the lock file at `path`, making its folder if need be."""
    deadline = time.monotonic() + wait_seconds
    while (descriptor := _try_lock(path)) is None:
        if time.monotonic() >= deadline:
            raise MachineError(
                "Another run is writing to this folder.",
                "Wait for it to end, or give another place with -o.",
                path.parent,
            )
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        _release(descriptor, path)


def _try_lock(path: Path) -> int | None:
    while True:
        make_folder(path.parent)
        descriptor = _open(path)
        if descriptor is None:
            continue
        try:
            _lock(descriptor)
        except OSError as error:
            # Some network drives have no locks, or none for a reader. Writing without beats not writing.
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EBADF):
                os.close(descriptor)
                if isinstance(error, BlockingIOError | PermissionError):
                    return None
                raise
        # The last holder may have removed the file after it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _open(path: Path) -> int | None:
    """Open the lock file, whoever made it. None means that it has gone, and another try is due."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        return _open_existing(path)
    except FileNotFoundError:
        if path.parent.is_dir():
            raise
        return None  # A failed run has just removed the folder that it made.
    # The file stays empty, and every user who shares the folder must be able to lock it.
    with suppress(OSError):
        os.chmod(descriptor if os.chmod in os.supports_fd else path, 0o666)
    return descriptor


def _open_existing(path: Path) -> int | None:
    for pause in (0, _SECONDS_TO_OPEN_UP):
        time.sleep(pause)
        for access in (os.O_RDWR, os.O_RDONLY):
            try:
                return os.open(path, access)
            except FileNotFoundError:
                if path.is_symlink():
                    raise
                return None
            except PermissionError:
                continue
    path.unlink(missing_ok=True)  # A live run would have opened it to all by now.
    return None
