"""Running a plain function over a panel: NaN for each bad series, and one warning for them all."""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from gputs._arrays import Array, beside, blank, namespace
from gputs._backends.base import Backend
from gputs._data.record import PanelRecord
from gputs._running.chunks import Footprint, run_chunks
from gputs._status import Status, warn_series

MAX_RESULT_VALUES = 2**36
OUTSIDE = "with parameters outside the model's space"
CAUSES = {
    Status.TOO_SHORT: "too short",
    Status.NOT_FINITE: "with infinite values",
    Status.GAPS: "with missing values, which this function cannot take",
}

# (back end, the series (n, T, k) with zeros past their ends, their rows) to parts of the results.
SeriesTask: TypeAlias = Callable[[Backend, Array, Array], Mapping[str, Array]]


def check_size(*shape: int) -> None:
    if math.prod(shape) > MAX_RESULT_VALUES:
        raise ValueError(
            f"the result would be {shape}, past the limit of {MAX_RESULT_VALUES:,} values"
        )


def single_series(panel: PanelRecord) -> PanelRecord:
    if panel.trailing:
        raise ValueError("y must be (T,) or (N, T): this function takes one variable a series")
    return panel


def data_causes(status: Array) -> dict[str, Array]:
    return {cause: status == code for code, cause in CAUSES.items()}


def over_series(
    panel: PanelRecord,
    task: SeriesTask,
    shapes: Mapping[str, tuple[int, ...]],
    footprint: Callable[[int], Footprint],
    *,
    least: int | Array = 1,
    takes_gaps: bool = False,
    equal_lengths: bool = True,
    group: Array | None = None,
    complex_results: bool = False,
    fills_rows: bool = False,
    failure: str = "constant, or too large",
) -> dict[str, Array]:
    """The results (N, *shape), where the data live, padded with NaN.

    Args:
        task: May also return ``failed`` (n,), for the series that ``failure`` describes.
        footprint: For one variable of a series of a given length.
        least: The shortest length that gives a result.
        equal_lengths: Whether a chunk's series must be equally long.
        group: (N,) what a chunk's series must agree in instead.
        fills_rows: Whether no result needs padding, which saves a pass over them.
    """
    series, variables = panel.series, math.prod(panel.trailing)
    status = panel.screen(series.length < np.maximum(least, 1), np.inf if takes_gaps else 0)
    results = {}
    for name, shape in shapes.items():
        check_size(len(panel), *shape)
        with beside(series.values):
            dtype = complex if complex_results else float
            results[name] = namespace(series.values).empty((len(panel), *shape), dtype)
            if not fills_rows or (status != Status.OK).any():
                results[name][...] = complex(np.nan, np.nan) if complex_results else np.nan
    failed = np.zeros(len(panel), bool)

    def on_chunk(backend: Backend, rows: Array) -> Mapping[str, Array]:
        block = backend.array(series.block(rows))
        return task(backend, block.reshape(*block.shape[:2], variables), rows)

    def of_system(length: int, _: int) -> Footprint:
        each = footprint(length)
        return Footprint(each.doubles * variables**2, each.operations * variables**2, each.scratch)

    run_chunks(
        on_chunk,
        results | {"failed": failed},
        series.length,
        of_system,
        rows=np.flatnonzero(status == Status.OK),
        group=series.length if equal_lengths and group is None else group,
        source=series.values,
    )
    warn_series(data_causes(status) | {failure: failed}, panel.ids)
    return results


def generate(
    task: Callable[[Backend, Array], Array],
    reference: object,
    shape: tuple[int, ...],
    footprint: Footprint,
    failure: str,
    dtype: type = float,
) -> Array:
    """An array whose rows ``task`` computes, beside ``reference``; rows with NaN are failures."""
    check_size(*shape)
    result, failed = blank(reference, *shape, dtype=dtype), np.zeros(shape[0], bool)

    def on_chunk(backend: Backend, rows: Array) -> Mapping[str, Array]:
        values = task(backend, rows)
        lacking = backend.xp.isnan(values).reshape(len(rows), -1)
        return {"values": values, "failed": lacking.any(axis=1)}

    length = np.full(shape[0], math.prod(shape[1:]))
    run_chunks(
        on_chunk,
        {"values": result, "failed": failed},
        length,
        lambda *_: footprint,
        source=reference,
    )
    warn_series({failure: failed}, np.arange(shape[0]))
    return result
