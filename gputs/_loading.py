"""``gputs.load``."""

import json
import os
from typing import Any, overload

from gputs._data import output, sources
from gputs._fitting.model import F, Model, as_fit
from gputs._models.spelling import is_spelling, parse_model
from gputs._protocol.estimator import is_saved_as
from gputs._protocol.method import checked_method
from gputs._results import storage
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
    method = checked_method(model.methods, **storage.method_of(header))
    return as_fit(model, storage.from_table(table, model, method))


def _files(path: str) -> list[sources.File]:
    """Return the file itself, the one in a folder of results, or the parts of a cluster's job."""
    system, inner = sources.filesystem(path) if "://" in path else (os.path, path)
    if not system.exists(inner):
        raise FileNotFoundError(f"{path} does not exist")
    if not system.isdir(inner):
        return [sources.File(path)]
    path, inner = (each.rstrip("/").removesuffix(f"/{output.FIT_FILE}") for each in (path, inner))
    if system.isfile(f"{inner}/{output.FIT_FILE}"):
        return [sources.File(f"{path}/{output.FIT_FILE}")]
    if system.exists(f"{inner}/{output.JOB_FOLDER}/{output.DONE_FILE}"):
        with sources.File(f"{path}/{output.JOB_FOLDER}/{output.DONE_FILE}").open() as file:
            return [
                sources.File(f"{path}/{output.FIT_FILE}/{name}")
                for name in json.load(file)["parts"]
            ]
    if system.exists(f"{inner}/{output.JOB_FOLDER}"):
        raise ValueError(
            f"the job in {path} is unfinished; run the same command again to resume it"
        )
    raise ValueError(f"{path} holds no saved fit ({output.FIT_FILE})")


@overload
def load(path: str | os.PathLike[str], model: None = None) -> Fit: ...
@overload
def load(path: str | os.PathLike[str], model: Model[F]) -> F: ...
def load(path: str | os.PathLike[str], model: Model[Fit] | None = None) -> Fit:
    """Open a fit from ``Fit.save``, or the folder that ``gputs fit`` or a cluster's job wrote.

    It forecasts as the original did, but holds no data: residuals come from ``fit.apply(y)``.
    A ``Stationary`` model is a function, which is not saved, so it must be given as ``model``.
    """
    import pyarrow as pa
    import pyarrow.parquet

    tables = []
    name = os.fsdecode(path)
    files = _files(name)
    try:
        for file in files:
            name = file.path
            with file.open() as opened:
                tables.append(
                    pyarrow.parquet.ParquetFile(opened, page_checksum_verification=True).read()
                )
        return restore(storage.joined(tables), model)
    except (
        pa.ArrowException,
        OSError,
        KeyError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        UnicodeError,
        json.JSONDecodeError,
    ) as error:
        if isinstance(error, PermissionError | MemoryError):
            raise
        raise ValueError(
            f"{name} is truncated, damaged or missing, or is not a saved fit"
        ) from error
    except ValueError as error:
        raise ValueError(f"cannot load {name}: {error}") from None
