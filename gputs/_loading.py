"""``gputs.load``."""

import binascii
import contextlib
import dataclasses
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, overload

from gputs._data import output
from gputs._files import StorageOptions, locate
from gputs._files.location import AccessError, Location
from gputs._fitting.model import F, Model, as_fit
from gputs._models.spelling import is_spelling, parse_model
from gputs._protocol.estimator import is_saved_as, methods_of_fits
from gputs._protocol.method import checked_method
from gputs._results import sealing, storage
from gputs._results.fit import Fit


def restore(table: Any, model: Model[Fit] | None = None) -> Fit:
    """Return the fit in a saved table. A model that cannot be rebuilt from it must be given."""
    header = storage.header_of(table)
    saved = header["model"]
    if model is None:
        if not is_spelling(saved):
            raise ValueError(
                f"it is a fit of {saved}, which this version of gputs cannot rebuild; pass that "
                "model again as model=, or upgrade gputs if the model is a newer one"
            )
        model = parse_model(saved)
    elif not is_saved_as(storage.model_as_saved(model, header), saved):
        raise ValueError(f"it is a fit of {saved}, not of {model}")
    method = checked_method(methods_of_fits(model), **storage.method_of(header))
    return as_fit(model, storage.from_table(table, model, method))


@dataclasses.dataclass(frozen=True)
class SavedFile:
    """A saved fit, or a part of one, with the CRC-32 that its job recorded, if any."""

    location: Location
    checksum: int | None = None

    def table(self) -> Any:
        with naming(self.location):
            data = self.location.read()
            if self.checksum not in (None, zlib.crc32(data)):
                raise ValueError(
                    "it is truncated or damaged, or another job has just replaced these results"
                )
            return sealing.opened(data)


@contextlib.contextmanager
def naming(file: Location) -> Iterator[None]:
    """Whatever goes wrong with a file's contents becomes a ValueError that names it."""
    import pyarrow as pa

    damage = (OSError, KeyError, TypeError, AttributeError, IndexError, OverflowError)
    try:
        yield
    except (AccessError, PermissionError, MemoryError):
        raise
    except (
        *damage,
        pa.ArrowException,
        UnicodeError,
        json.JSONDecodeError,
        binascii.Error,
    ) as error:
        raise ValueError(
            f"{file} is truncated, damaged or missing, or is not a saved fit"
        ) from error
    except ValueError as error:
        raise ValueError(f"cannot load {file}: {error}") from None


@contextlib.contextmanager
def as_start() -> Iterator[None]:
    """Say what to do about an earlier fit that cannot be read."""
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        if not isinstance(error, AccessError):
            error.add_note("To fit every series afresh, as on the first night, leave out --start.")
        raise


def results_folder(place: Location) -> Location:
    """Return the folder of a job, given that or its folder of parts."""
    return place.parent if place.name == output.FIT_FILE else place


def saved_files(place: Location) -> list[SavedFile]:
    """Return the file itself, the one in a folder of results, or the parts of a cluster's job."""
    found = place.entry()
    if found is None:
        raise FileNotFoundError(f"{place} does not exist")
    if not found.is_folder:
        return [SavedFile(place)]
    folder = results_folder(place)
    saved = folder / output.FIT_FILE
    job = folder / output.JOB_FOLDERS["fit"]
    if (found := saved.entry()) and not found.is_folder:
        return [SavedFile(saved)]
    if done := (job / output.DONE_FILE).read_json():
        with naming(job / output.DONE_FILE):
            checksums = done.get("checksums", {})
            return [
                SavedFile(saved / name, checksums.get(f"{output.FIT_FILE}/{name}"))
                for name in done["parts"]
            ]
    if job.exists():
        raise ValueError(
            f"the job in {folder} is unfinished; run the same command again to resume it"
        )
    raise ValueError(f"{folder} holds no saved fit ({output.FIT_FILE})")


def load_files(files: Sequence[SavedFile], model: Model[Fit] | None = None) -> Fit:
    tables = files[0].location.for_each(SavedFile.table, files)
    with naming(files[-1].location):
        return restore(storage.joined(tables), model)


@overload
def load(
    path: str | os.PathLike[str], model: None = None, *, storage_options: StorageOptions = None
) -> Fit: ...
@overload
def load(
    path: str | os.PathLike[str], model: Model[F], *, storage_options: StorageOptions = None
) -> F: ...
def load(
    path: str | os.PathLike[str],
    model: Model[Fit] | None = None,
    *,
    storage_options: StorageOptions = None,
) -> Fit:
    """Open a fit from ``Fit.save``, or the folder that ``gputs fit`` or a cluster's job wrote.

    It forecasts as the original did, but holds no data: residuals come from ``fit.apply(y)``.
    A ``Stationary`` model is a function, which is not saved, so it must be given as ``model``.
    The path may be a URL, with ``storage_options`` as for ``gputs.read``.
    """
    place = locate(path, storage_options)
    files = saved_files(place)
    try:
        return load_files(files, model)
    except ValueError:
        if (newer := saved_files(place)) == files:
            raise
    return load_files(newer, model)  # A job has replaced the results meanwhile.
