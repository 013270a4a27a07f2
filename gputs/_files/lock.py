"""One job at a time in a folder.

A job has a small file of its own there, and looks for others after writing it, so of two that start
together at least one sees the other. A killed job's file is told from a living one's by its
process, on the same machine, and else by whether it goes on being rewritten.
"""

import contextlib
import datetime
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gputs._files.location import Location

PREFIX = "_lock-"
BEAT_SECONDS = 3.0
PATIENCE_SECONDS = 20.0
# No two machines' clocks differ by so much, so an older file is not watched.
LONG_DEAD_SECONDS = 900
TRIES = 5

_held_here: set[str] = set()


def _machine() -> str | None:
    """Return a name for the set of processes that this one can see, if the system gives one."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return None


def _birth(process: int) -> str | None:
    """Return when a living process started, which tells it from a later one of that number."""
    try:
        state, *fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state in "ZX" else fields[18]


def _is_alive(file: Location, holder: dict[str, Any]) -> bool:
    if holder.get("machine") and holder["machine"] == _machine():
        if holder["process"] == os.getpid():
            return file.name in _held_here
        return bool(_birth(holder["process"]) == holder["birth"])
    if time.time() - holder.get("beat", 0) > LONG_DEAD_SECONDS:
        return False
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 6)
        if (now := file.read_json()) != holder:
            return now is not None
    return False


def _others(own: Location) -> list[Location]:
    """Return the files of the jobs that write the same results. A fit replaces them all."""
    command = own.name.split("-")[1]
    rivals = (PREFIX,) if command == "fit" else (f"{PREFIX}fit-", f"{PREFIX}{command}-")
    names = own.parent.names() - {own.name}
    return [own.parent / name for name in names if name.startswith(rivals)]


def _require_free(own: Location) -> None:
    """Raise if another job is at work in the folder. The files of dead jobs are removed."""
    folder = own.parent
    for file in _others(own):
        if (holder := file.read_json()) and _is_alive(file, holder):
            raise ValueError(
                f"{folder} is in use by another job ({holder['job']}, process {holder['process']} "
                f"on {holder['host']}, since {holder['since']}); wait for it, stop it, or choose "
                "another folder"
            )
        file.remove()


def require_held(file: Location) -> None:
    """Raise unless the job with this file still has its folder to itself."""
    if not file.exists() or _others(file):
        raise RuntimeError(f"this job was silent for so long that another has taken {file.parent}")


def _take(file: Location, holder: dict[str, Any]) -> None:
    for _ in range(TRIES):
        _require_free(file)
        file.write_json(holder | {"beat": time.time()}, durable=False)
        if not _others(file):
            return
        file.remove()
        time.sleep(random.uniform(0, 0.5))
    raise ValueError(f"{file.parent} is in use by another job, which started at the same moment")


@contextlib.contextmanager
def holding(folder: Location, command: str, job: str) -> Iterator[Location]:
    """Keep other jobs out of the folder, and give the file that lasts while this one has it."""
    file = folder / f"{PREFIX}{command}-{uuid.uuid4().hex}"
    holder = {
        "job": job,
        "host": socket.gethostname(),
        "since": datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        "machine": _machine(),
        "process": os.getpid(),
        "birth": _birth(os.getpid()),
    }
    has_ended = threading.Event()

    def beat() -> None:
        while not has_ended.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError):
                if file.exists():
                    file.write_json(holder | {"beat": time.time()}, durable=False)

    heart = threading.Thread(target=beat, name="gputs-lock", daemon=True)
    try:
        _held_here.add(file.name)
        _take(file, holder)
        heart.start()
        yield file
    finally:
        _held_here.discard(file.name)
        has_ended.set()
        if heart.is_alive():
            heart.join()
        with contextlib.suppress(OSError):
            file.remove()
