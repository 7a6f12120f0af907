"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bsstoolkit.errors import InputError

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
TRIVIAL_BYTES = 2**25  # less than the imports take, so not worth asking the system


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs `n_bytes` more than is held already, if they are not to be had.

    `what` is the subject of a sentence, such as "Separating 2,000 channels", and `remedy` a
    sentence of its own.
    """
    if n_bytes > TRIVIAL_BYTES and n_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs about {format_bytes(n_bytes)} of memory, but only "
            f"{format_bytes(available)} is available. {remedy}"
        )


def available_memory() -> float:
    """The bytes that this process can still take: the least that any of its limits leaves."""
    return max(min(_physical(), *_under_rlimits(), *_under_cgroups(), sys.maxsize), 0)


def format_bytes(n_bytes: float) -> str:
    if n_bytes < 1e9:
        return f"{n_bytes / 1e6:.0f} MB"
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes < 1e12 else f"{n_bytes / 1e12:,.1f} TB"


def _physical() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its own size
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[4]  # ullAvailPageFile: what can still be committed
    if free := _number(PROC / "meminfo", "MemAvailable:"):
        return 1024 * (free + _number(PROC / "meminfo", "SwapFree:"))
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _under_rlimits() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave."""
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * _number(PROC / "self/status", used)


def _under_cgroups() -> Iterator[int]:
    """What a container or a cluster's job leaves. Cached files do not count: they give way."""
    for controller, name in re.findall(r"(?m)^\d+:(memory|):/(.*)", _text(PROC / "self/cgroup")):
        cap, held = ("limit_in_bytes", "total_rss ") if controller else ("max", "anon ")
        for group in (Path(name), *Path(name).parents):
            folder = CGROUPS / controller / group
            if limit := _number(folder / f"memory.{cap}"):
                yield limit - _number(folder / "memory.stat", held)


def _number(path: Path, label: str = "") -> int:
    """The number after `label` at the start of a line, or 0."""
    match = re.search(rf"(?m)^{label}\s*(\d+)", _text(path))
    return int(match[1]) if match else 0


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
