"""Outputs that appear whole or not at all."""

import errno
import glob
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from bsstoolkit.errors import InputError
from bsstoolkit.io.locks import locked

PathLike = str | os.PathLike[str]

STAGING_PREFIX = ".bsstoolkit-partial-"

_claims: ContextVar[frozenset[str]] = ContextVar("claims", default=frozenset())


def as_path(path: PathLike) -> Path:
    """With "~" as the home folder, as a shell has it."""
    return Path(os.path.expanduser(path))


def expand_wildcards(paths: Iterable[PathLike]) -> list[Path]:
    """As a POSIX shell does: a pattern gives its matches in order, or else stays as it is."""
    found = []
    for path in map(as_path, paths):
        matches = [] if os.path.lexists(path) else glob.glob(str(path), recursive=True)
        found += sorted(map(Path, matches)) or [path]
    return found


def check_folder(folder: Path) -> Path:
    """Refuse a folder that a file stands in the way of. Returns the part of it that exists."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so it cannot hold outputs. Choose a folder.")
    return nearest


def check_target(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse to write over an input or a folder, or over any file without `force`."""
    path = as_path(path)
    if not path.exists():
        check_folder(path.parent)
        return
    if any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input, which is never overwritten. Choose another output.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not force:
        raise InputError(
            f"{path} already exists. Choose another output, or overwrite it with --force "
            "(force=True in Python)."
        )


@contextmanager
def claimed(folder: Path, name: str = "", *, wait: bool = False) -> Iterator[None]:
    """Be the only writer of `name` in `folder`, or of the whole folder. Claims may be nested."""
    stem, nearest = _hidden_name(folder, name), check_folder(folder).absolute()
    if stem in _claims.get():
        yield
        return
    with ExitStack() as stack:
        # A run that started before `folder` existed has its files further up.
        for place in (*reversed(nearest.parents), nearest):
            if place != nearest and not (place / f"{stem}.lock").exists():
                continue
            try:
                is_ours = stack.enter_context(locked(place / f"{stem}.lock", wait=wait))
            except OSError as error:
                error.filename = str(folder)
                raise
            if not is_ours:
                raise InputError(
                    f"Another run is writing {folder / name}. Wait, or choose another output."
                )
            for leftover in place.glob(f"{stem}-*"):  # of a run that was killed
                shutil.rmtree(leftover, ignore_errors=True)
        stack.callback(_claims.reset, _claims.set(_claims.get() | {stem}))
        yield


def _hidden_name(folder: Path, name: str) -> str:
    return STAGING_PREFIX + short_hash(folder / name)


@contextmanager
def staged(
    folder: PathLike,
    *,
    force: bool,
    inputs: Iterable[PathLike] = (),
    name: str = "",
    marker: str = "",
    stale: Iterable[Path] = (),
) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` only if the block succeeds.

    A `folder` that does not exist yet appears in one step, with all its files. Writers that work
    in one folder at the same time each give their own `name`. The file named `marker` marks the
    folder as complete: the old one goes first, even without `force`, and the new one comes last.
    The `stale` files go with those that are replaced.
    """
    folder, inputs = as_path(folder), list(inputs)
    with claimed(folder, name):
        # Renaming is atomic only within a file system, so the scratch folder lies near the target.
        # Not `mkdtemp`: on Windows, files would keep its owner-only permissions after they move.
        scratch = check_folder(folder) / f"{_hidden_name(folder, name)}-{os.urandom(4).hex()}"
        try:
            scratch.mkdir()
            yield scratch
            files = sorted(scratch.iterdir(), key=lambda file: (file.name == marker, file))
            for file in files:
                check_target(folder / file.name, force=force or file.name == marker, inputs=inputs)
                _flush(file)
            if folder.exists() or name:
                _move_into(folder, files, stale, scratch / STAGING_PREFIX)
            else:
                _flush(scratch)
                folder.parent.mkdir(parents=True, exist_ok=True)
                scratch.rename(folder)
        except Exception as error:
            _name_target(error, scratch, folder, name)
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    """Wait for the disk: after a power cut, a file renamed too early may turn out empty."""
    if path.is_dir() and os.name == "nt":  # which cannot open a folder
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives have no fsync
            raise
    finally:
        os.close(descriptor)


def _move_into(folder: Path, files: list[Path], stale: Iterable[Path], aside: Path) -> None:
    """The old files leave before a new one comes, and return if that fails: they never mix."""
    folder.mkdir(parents=True, exist_ok=True)
    aside.mkdir()
    targets = [folder / file.name for file in files]
    old = [path for path in dict.fromkeys([*reversed(targets), *stale]) if path.exists()]
    if len(targets) == 1 and old == targets:  # one rename replaces it at a stroke
        old = targets = []
    for file in files:
        with suppress(OSError):  # a file that was made private stays so when it is replaced
            shutil.copymode(folder / file.name, file)
    try:
        for path in old:
            os.replace(path, aside / path.name)
        for file in files:
            file.replace(folder / file.name)
    except BaseException:
        for file, target in zip(files, targets, strict=False):
            if not file.exists():
                target.unlink()
        for path in reversed(old):
            with suppress(FileNotFoundError):
                os.replace(aside / path.name, path)
        raise


def _name_target(error: Exception, scratch: Path, folder: Path, name: str) -> None:
    """Put the user's path into `error`, where it names the scratch folder or no file."""

    def renamed(text: object) -> str:
        return (
            str(text)
            .replace(str(scratch.absolute()), str(folder))
            .replace(str(scratch), str(folder))
        )

    if isinstance(error, OSError):
        # A failed write does not say where, and NumPy's does not even say why.
        error.strerror = renamed(error.strerror or f"Writing stopped short: {error}")
        error.filename = renamed(error.filename or folder / name)
        del error.filename2
    else:
        error.args = tuple(renamed(arg) if isinstance(arg, str) else arg for arg in error.args)


@contextmanager
def staged_file(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path of the same name. Companion files written beside it move with it."""
    path, inputs = as_path(path), list(inputs)
    check_target(path, force=force, inputs=inputs)
    with staged(path.parent, force=force, inputs=inputs, name=path.name) as scratch:
        yield scratch / path.name


def short_hash(path: Path) -> str:
    """Eight characters that tell this path from others, the same in every run."""
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:8]
