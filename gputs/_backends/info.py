"""What is available, what is chosen and why."""

import dataclasses

from gputs import _backends
from gputs._backends.base import Backend
from gputs._config import settings
from gputs._version import __version__


@dataclasses.dataclass(frozen=True, repr=False)
class Info:
    """Prints as a short report.

    Attributes:
        backend: The back end that large work would run on; None if it is unavailable.
        available: The description of each back end that can run.
        unavailable: The reason for each that cannot.
    """

    version: str
    backend: str | None
    reason: str
    available: dict[str, str]
    unavailable: dict[str, str]
    threads: int

    def __repr__(self) -> str:
        lines = [f"gputs {self.version}"]
        for name in _backends.NAMES:
            state = self.available.get(name) or f"unavailable: {self.unavailable[name]}"
            lines.append(f"{name:8} {state}")
        lines += [f"{'threads':8} {self.threads}", f"{'chosen':8} {self.backend}: {self.reason}"]
        return "\n".join(lines)


def info() -> Info:
    """Look for every back end, which runs a few small tests on any GPU, and report."""
    found = {name: _backends.find(name) for name in _backends.NAMES}
    available = {
        name: each.description for name, each in found.items() if isinstance(each, Backend)
    }
    unavailable = {name: each for name, each in found.items() if isinstance(each, str)}
    chosen = settings()
    backend: str | None = chosen.backend
    reason = "asked for by name"
    if backend == "auto":
        backend, reason = next(iter(available)), "the fastest available"
        if backend == "cuda":
            reason += "; work too small or too narrow to repay it stays on the CPU"
    elif backend in unavailable:
        backend, reason = None, f"{backend} was asked for by name, and is unavailable"
    return Info(__version__, backend, reason, available, unavailable, chosen.threads)
