"""Refuses work that the computer's memory cannot hold, before that memory is asked for."""

from contextlib import suppress
from pathlib import Path

import psutil

from .errors import DataError
from .messages import Message

SMALLER_MODEL = Message(
    "For a smaller model, merge areas or times, keep fewer covariates, make an interaction "
    "type I, or use `field=dm.Vecchia()`."
)
_CONTAINER_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def spare_bytes() -> int:
    """What this process can still take, within the machine, its container and its own limit."""
    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for file in _CONTAINER_FILES:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()) - used.rss)
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - used.vms)
    return max(min(limits), 0)


def require_memory(needed: float, what: str, remedy: str = SMALLER_MODEL) -> None:
    spare = spare_bytes()
    if needed > spare:
        raise DataError(
            Message(
                "There is not enough memory for {}: at least {:,.1f} GB is needed, and {:,.1f} GB "
                "is free. {}",
                what,
                needed / 1e9,
                spare / 1e9,
                remedy,
            )
        )
