"""``model.fit`` of a dask array or data frame. Only each part's saved form comes back."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._dask import parts
from gputs._dask.settling import Settled, SplitTable, refuse_categories
from gputs._dask.workers import Capacity, capacity_of, check_versions, current_client
from gputs._data import dates, detection, frames, keys, observations, pooling, waves
from gputs._data.dataset import Dataset
from gputs._data.layout import Layout
from gputs._data.options import Notes, Options, without_options
from gputs._protocol.estimator import Specifiable, intake_of
from gputs._protocol.intake import model_data
from gputs._protocol.method import Method
from gputs._results import storage
from gputs._results.fitted import Fitted
from gputs._running.lazy import whole_series
from gputs._running.worker import on_worker

PART_COLUMN = "_gputs_part"

# Fits some data from a start, which may be None.
FitData = Callable[[Dataset, Any], Fitted]


@dataclasses.dataclass(frozen=True)
class _Fitting:
    model: Specifiable
    method: Method
    fit_data: FitData

    @property
    def systems(self) -> bool:
        return intake_of(self.model).systems

    def of(self, y: Any, exog: Any, start: Any, first: int = 0) -> Any:
        """Return the saved form of a part's fit. Series with no ids count from ``first``."""
        data = model_data(self.model, self.method, y, exog)
        if not data.panel.has_ids:
            numbered = dataclasses.replace(data.panel, ids=data.panel.ids + first)
            data = dataclasses.replace(data, panel=numbered)
        return storage.to_table(self.fit_data(data, start))


def _of_array(fitting: _Fitting, y: Any, exog: Any, start: Any, capacity: Capacity) -> list[Any]:
    import dask

    y = whole_series(y[None] if y.ndim == 1 + fitting.systems else y)
    exog, own_waves = waves.split(exog)
    columns = 0 if exog is None else (*np.shape(exog), 1)[1 + (np.ndim(exog) == 3)]
    regressors = (*(f"x{j + 1}" for j in range(columns)), *own_waves)
    k = sum(y.shape[2:])
    count = parts.part_count(
        fitting.model, fitting.method, y.size, k, regressors, capacity, max(y.shape[1], 1)
    )
    y = whole_series(y, max(-(-len(y) // count), 1))
    chosen = start if isinstance(start, Fitted) and (start.is_chosen or start.members) else None
    start = start.estimates.params if isinstance(start, Fitted) else start
    for name, value, rank in (("exog", exog, 3), ("start", start, 2)):
        if np.ndim(value) == rank and len(value) not in (len(y), 1 if rank == 2 else len(y)):
            raise ValueError(f"{name} is for {len(value)} series, but y has {len(y)}")
    task = dask.delayed(on_worker(fitting.of))
    first = 0
    tasks = []
    for block, size in zip(y.to_delayed().ravel(), y.chunks[0], strict=True):
        own = [
            each[first : first + size] if np.ndim(each) == rank and len(each) > 1 else each
            for each, rank in ((exog, 3), (start, 2))
        ]
        if chosen is not None and len(chosen) == len(y):  # Each series keeps its choice too.
            own[1] = dask.delayed(chosen.take(np.arange(first, first + size)), traverse=False)
        if own_waves:
            own[0] = [own[0], waves.Fourier(own_waves)]
        tasks.append(task(block, *own, first))
        first += size
    return tasks


def _observe(partition: Any, found: Layout) -> observations.Observations:
    sheet = observations.Sheet(frames.Frame(partition).table((*found.keys, *found.numbers)))
    return refuse_categories(
        observations.observe(sheet, found, Options(), Notes(quiet=True)), found
    )


def _with_parts(partition: Any, found: Layout, count: int) -> Any:
    ids, codes, _ = keys.joined_ids(frames.Frame(partition).table(found.id), found.id)
    return partition.assign(**{PART_COLUMN: np.append(parts.part_of(ids, count), 0)[codes]})


def _labels(partition: Any, found: Layout) -> Any:
    return _observe(partition, found).labels if len(partition) else ()


def _glance(partition: Any, table: SplitTable) -> Any:
    return table.glance(_observe(partition, table.layout)) if len(partition) else None


def _seasons(partition: Any, table: SplitTable, settled: Settled) -> list[int]:
    return table.seasons(_observe(partition, table.layout), settled) if len(partition) else []


def _fit_partition(
    partition: Any, fitting: _Fitting, start: Any, table: SplitTable, settled: Settled
) -> Any:
    if not len(partition):
        return None
    data = table.data(_observe(partition, table.layout), settled)
    return storage.to_table(fitting.fit_data(data, start))


def _of_frame(fitting: _Fitting, y: Any, exog: Any, start: Any, capacity: Capacity) -> list[Any]:
    import dask

    y = y.reset_index() if y.index.name is not None and y.index.name not in y.columns else y
    options = Options.of(exog=exog, systems=fitting.systems)
    notes = Notes()
    sizes = y.map_partitions(len).compute().to_numpy()
    if not sizes.sum():
        raise ValueError("the table has no rows")
    sample = y.partitions[int((sizes > 0).argmax())].head(
        min(frames.SAMPLE_ROWS, int(sizes[sizes > 0][0]))
    )
    found = detection.detect(frames.Frame(sample).sample(), options, notes)
    if (
        found.kind != "long" or not found.id or not found.time_columns or not all(found.keys)
    ):  # No partition has whole series.
        return [dask.delayed(on_worker(fitting.of))(y, exog, start)]
    k = len(found.values) * found.systems
    count = parts.part_count(
        fitting.model, fitting.method, sizes.sum() * max(k, 1), k, found.exog, capacity
    )
    y = y[[*found.keys, *found.numbers]].reset_index(drop=True)
    y = y.map_partitions(_with_parts, found, count, meta=y._meta.assign(**{PART_COLUMN: 0}))
    blocks = y.shuffle(PART_COLUMN, ignore_index=True, npartitions=count).persist().to_delayed()

    def everywhere(function: Any, *arguments: Any) -> list[Any]:
        bound = dask.delayed(on_worker(lambda block: function(block, *arguments)))
        return [bound(block) for block in blocks]

    labels = pooling.pooled_entries(
        [each for each in dask.compute(*everywhere(_labels, found)) if len(each)], "times"
    )[0]
    try:
        parsed = dates.parse(labels, found.time_name, options, notes)
    except dates.UnreadableTimeError as error:
        raise ValueError(
            f"column {found.time_name!r} must hold dates or whole numbers, but has "
            f"{str(labels[error.position])[:40]!r}"
        ) from None
    table = SplitTable(fitting.model, fitting.method, found, options, labels, parsed)
    glances = dask.compute(*everywhere(_glance, table))
    filled = [n for n, each in enumerate(glances) if each is not None]

    def seasons(positions: list[int], known: Settled) -> Any:
        asked = everywhere(_seasons, table, known)
        return dask.compute(*(asked[filled[n]] for n in positions))

    settled = table.settle([glances[n] for n in filled], notes, seasons)
    return everywhere(_fit_partition, fitting, start, table, settled)


def fit_collection(
    model: Specifiable, method: Method, fit_data: FitData, y: Any, exog: Any, start: Any
) -> Fitted:
    """Return the fit of a dask array or frame, whose parts workers fit by ``fit_data``."""
    import dask

    if (client := current_client()) is not None:
        check_versions(client)
    fitting = _Fitting(model, method, fit_data)
    if hasattr(y, "chunks"):
        tasks = _of_array(fitting, y, exog, start, capacity_of(client))
    else:
        frame = y.to_frame() if y.ndim == 1 else y
        with without_options():
            tasks = _of_frame(fitting, frame, exog, start, capacity_of(client))
    tables = [each for each in dask.compute(*tasks) if each is not None]
    return storage.from_table(storage.joined(tables), model, method)
