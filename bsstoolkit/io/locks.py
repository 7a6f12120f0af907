"""A lock between processes. The system releases it when its holder dies, however that happens."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

RETRY_SECONDS = 0.1  # between attempts to take a lock that another process holds


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold the lock file `path`, which is removed afterwards. Yields False if another holds it."""
    while True:
        with path.open("ab") as file:
            if _acquire(file.fileno()):
                if not _is_at(file.fileno(), path):
                    continue  # its last holder removed it meanwhile
                try:
                    yield True
                finally:
                    if sys.platform == "win32":  # which removes no open file
                        file.close()
                    with suppress(OSError):
                        path.unlink()
                return
        if not wait:
            yield False
            return
        time.sleep(RETRY_SECONDS)


def _acquire(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error means that a network drive has no locks
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False
