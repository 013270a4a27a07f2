"""Putting a command's results in the place of earlier ones, so that no crash loses both.

On a store, and for a cluster, the new results are first written elsewhere in the folder. Then
``commit.json`` lists them, and they are moved. Any later job first finishes those moves.
"""

import contextlib
import dataclasses
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gputs._data.listing import File
from gputs._data.output import DONE_FILE, FIT_FILE, JOB_FOLDERS, RESULTS
from gputs._files import lock
from gputs._files.location import Location
from gputs._files.remote import Remote

COMMIT_FILE = "commit.json"
TEMPORARY = ".gputs-"

Writers = Mapping[str, Callable[[Path], object]]


def _stale(command: str) -> set[str]:
    """Return the results that a command replaces, and the folders of the jobs that made them."""
    jobs = JOB_FOLDERS.values() if command == "fit" else [JOB_FOLDERS[command]]
    return {*RESULTS[command], *jobs}


def _fit_last(names: Collection[str]) -> list[str]:
    """Return the names in an order for putting files in place. A saved fit says that all are."""
    return sorted(names, key=lambda name: (name == FIT_FILE, name))


@dataclasses.dataclass(frozen=True)
class Commit:
    """Complete results, some of which may be in place already.

    Attributes:
        pending: The folder, within the results' own, where the others wait.
        done: What a cluster's job says of them. One process leaves no such file.
        is_repair: Whether they are those that were there before, with some made again.
    """

    pending: str
    names: Sequence[str]
    done: Mapping[str, Any] | None = None
    is_repair: bool = False

    def publish(self, out: Location, command: str) -> None:
        (out / JOB_FOLDERS[command] / COMMIT_FILE).write_json(vars(self))
        self.finish(out, command)

    def finish(self, out: Location, command: str) -> None:
        """Move the results into place. It can be cut short at any point, and done again."""
        state = out / JOB_FOLDERS[command]
        pending = out / self.pending
        waiting = pending.files().keys() & self.names
        (state / DONE_FILE).remove()
        if self.is_repair:
            out.for_each(lambda name: (out / name).remove(), waiting)
        else:
            _remove_stale(out, _stale(command) - {state.name}, set(self.names) - waiting)
        for names in sorted(waiting - {FIT_FILE}), waiting & {FIT_FILE}:
            out.for_each(lambda name: (pending / name).move_to(out / name), names)
        if self.done is None:
            state.remove()
            pending.remove()
        else:
            (state / DONE_FILE).write_json(self.done)
            (state / COMMIT_FILE).remove()


def _remove_stale(out: Location, stale: set[str], kept: set[str]) -> None:
    tops = {name.partition("/")[0] for name in kept}
    for top in reversed(_fit_last(out.names() & stale)):
        place = out / top
        if top not in tops:
            place.remove()
        elif top not in kept:
            others = [place / name for name in place.files() if f"{top}/{name}" not in kept]
            out.for_each(lambda each: each.remove(), others)


@contextlib.contextmanager
def _no_empty_folders(out: Location) -> Iterator[None]:
    """Remove the local folders that were made for a job, if it has left nothing in them."""
    path = Path(out.url).absolute()
    made = (
        []
        if isinstance(out, Remote)
        else [each for each in (path, *path.parents) if not each.exists()]
    )
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for folder in made:
                folder.rmdir()


@contextlib.contextmanager
def claimed(out: Location, command: str, job: str) -> Iterator[Location]:
    """Hold the folder against jobs that write the same results, and give the lock's file."""
    out.require_writable()
    with _no_empty_folders(out), lock.holding(out, command, job) as held:
        if commit := (out / JOB_FOLDERS[command] / COMMIT_FILE).read_json():
            Commit(**commit).finish(out, command)
        if isinstance(out, Remote):  # What a killed process had begun to upload.
            for name in out.names():
                if name.startswith(f"{TEMPORARY}{command}-"):
                    (out / name).remove()
        yield held


def require_none(out: Location, command: str) -> None:
    if out.names() & {*RESULTS[command], JOB_FOLDERS[command]}:
        raise ValueError(f"{out} holds earlier results; pass --overwrite to replace them")


def without_results(files: Sequence[File], source: Any, out: Location, command: str) -> list[File]:
    """Return the input without earlier results in ``out``. Raises if any would be replaced."""

    def resolved(place: Location) -> str:
        return place.absolute().url if isinstance(place, Remote) else os.path.realpath(place.url)

    inside = resolved(out).rstrip("/") + "/"
    named = {*map(str, source if isinstance(source, list | tuple) else [source])}
    holds_job = bool(out.names() & {FIT_FILE, *JOB_FOLDERS.values()})
    kept = []
    for file in files:
        path = resolved(file.location)
        top = path.removeprefix(inside).partition("/")[0] if path.startswith(inside) else ""
        if holds_job and top in RESULTS["fit"] and file.path not in named:
            continue
        if top in RESULTS[command]:
            raise ValueError(
                f"{file.path} is input, but has the name of a result in {out}; choose another --out"
            )
        kept.append(file)
    if not kept:
        raise ValueError(f"the input holds only the earlier results in {out}")
    return kept


def _write_locally(folder: Path, writers: Writers, stale: Collection[str]) -> None:
    temporary = Path(tempfile.mkdtemp(prefix=TEMPORARY, dir=folder))
    staged = temporary / "results"
    earlier = temporary / "earlier"
    try:
        staged.mkdir()
        earlier.mkdir()
        for name, write in writers.items():
            write(staged / name)
            with (staged / name).open("rb+") as file:
                os.fsync(file.fileno())
        for name in reversed(_fit_last(stale)):
            if os.path.lexists(folder / name):
                (folder / name).rename(earlier / name)
        for name in _fit_last(writers):
            (staged / name).rename(folder / name)
    except BaseException:
        for path in earlier.glob("*"):
            path.replace(folder / path.name)
        raise
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _write_remotely(folder: Remote, command: str, writers: Writers) -> None:
    pending = f"{TEMPORARY}{command}-{uuid.uuid4().hex}"
    with tempfile.TemporaryDirectory(prefix="gputs-") as temporary:
        for name, write in writers.items():
            write(Path(temporary, name))
            (folder / pending / name).upload(os.path.join(temporary, name))
    Commit(pending, [*writers]).publish(folder, command)


def write_results(folder: Location, command: str, writers: Writers) -> list[Location]:
    """Write every file in full before any appears, in a folder that has been ``claimed``."""
    if isinstance(folder, Remote):
        _write_remotely(folder, command, writers)
    else:
        _write_locally(Path(folder.url), writers, _stale(command))
    return [folder / name for name in writers]
