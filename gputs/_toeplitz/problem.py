"""The arguments of a ``gputs.toeplitz`` function: checked, matched up, and cut into chunks."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, blank, inside, real_array, to_host
from gputs._backends.base import Backend
from gputs._data.panel import Panel, as_record, is_list_of_series
from gputs._data.record import PanelRecord
from gputs._running.chunks import TEAM, Footprint, run_chunks
from gputs._running.plain import check_size, data_causes
from gputs._status import Status, warn_series
from gputs._toeplitz.recursion import Factored, factor

# A chunk factors a shared covariance once, at the cost of a few right-hand sides.
SHARING_ROWS = 512
SHOWN_ORDERS = 3


def _load(value: Any, name: str, unbatched_rank: int) -> tuple[PanelRecord, tuple[int, ...]]:
    """As a panel with the axes after time flattened, and those axes."""
    if isinstance(value, Panel):
        record = as_record(value)
        return record, record.trailing
    if is_list_of_series(value) and len({len(each) for each in value}) > 1:
        arrays = [real_array(each, name) for each in value]
        if len({each.shape[1:] for each in arrays}) > 1:
            raise ValueError(f"the entries of {name} must differ only in length")
        trailing = arrays[0].shape[1:]
        return as_record(
            [each.reshape(len(each), math.prod(trailing)) for each in arrays]
        ), trailing
    array = real_array(value, name)
    with beside(array):
        array = array[None] if array.ndim == unbatched_rank else array
        if array.ndim < 2 or 0 in array.shape[1:]:
            raise ValueError(
                f"{name} must be (N, T, ...) with no empty axis after N, not {array.shape}"
            )
        return as_record(array.reshape(*array.shape[:2], math.prod(array.shape[2:]))), array.shape[
            2:
        ]


@dataclasses.dataclass
class Piece:
    """A chunk of n series: S covariances, where S is n or 1, with M right-hand sides each."""

    backend: Backend
    rows: Array
    acov: Array  # (S, T + any horizon, k, k)
    rhs: Array | None  # (S, M, T, k)
    length: Array  # (n,), on the host
    failed: Array | None = None  # (n,) the order at which each failed, or -1, once factored.

    @property
    def total(self) -> int:
        return int(self.length.max())

    def factor(self, with_rhs: bool = False, **options: Any) -> Factored:
        backend, count = self.backend, len(self.acov)
        length = self.length if count == len(self.rows) else self.length.max(keepdims=True)
        sides: dict[str, Any] = {}
        if with_rhs and self.rhs is not None:
            steps = np.repeat(self.length, count * self.rhs.shape[1] // len(self.rows))
            sides = {"rhs": self.rhs, "steps": backend.array(steps.reshape(count, -1))}
        factored = factor(
            backend, self.acov[:, : self.total], length=backend.array(length), **sides, **options
        )
        failed = to_host(factored.failed)
        self.failed = np.where(failed < self.length, failed, -1)
        return factored

    def each(self, values: Array) -> Array:
        """(n, ...) from (S, ...)."""
        return self.backend.xp.broadcast_to(values, (len(self.rows), *values.shape[1:]))


class Problem:
    def __init__(
        self, acov: Any, b: Any = None, name: str = "b", count: int | None = None, horizon: int = 0
    ) -> None:
        self.cov, self.block = _load(acov, "acov", 1)
        if self.block and (len(self.block) != 2 or self.block[0] != self.block[1]):
            raise ValueError(
                "acov must be (T,) or (N, T) for single series, or (N, T, k, k) for systems"
            )
        self.k, self.horizon = self.block[0] if self.block else 1, horizon
        self.sides: PanelRecord | None
        self.trailing: tuple[int, ...]
        self.sides, self.trailing = (
            (None, ()) if b is None else _load(b, name, 1 + bool(self.block))
        )
        self.columns = self.trailing[bool(self.block) :]
        if self.sides is not None and (
            self.trailing[: bool(self.block)] != self.block[:1] or len(self.columns) > 1
        ):
            shape = f"N, T, {self.k}" if self.block else "N, T"
            raise ValueError(f"{name} must be ({shape}) or ({shape}, m) to go with acov")
        self.data = self.cov if self.sides is None else self.sides
        if self.data.width + horizon > self.cov.width and not horizon:
            raise ValueError(
                f"acov has {self.cov.width} lags, but {name} has {self.data.width} steps"
            )
        count = len(self.data) if count is None else count
        self.count = len(self.cov) if count == 1 else count
        if len(self.cov) not in (1, self.count):
            raise ValueError(f"acov is for {len(self.cov)} series, not 1 or {self.count}")
        if len(self.data) != self.count:
            self.data = self.data.take(np.zeros(self.count, np.int64))
        self.shared, self.width = len(self.cov) == 1, self.data.width
        self.length = self.data.series.length
        if horizon and self.length.max(initial=0) + horizon > self.cov.width:
            raise ValueError(
                f"acov must reach lag {self.length.max() + horizon - 1} for this horizon"
            )

    def _status(self) -> Array:
        status = self.data.screen(self.length < 1, 0)
        of_cov = self.cov.screen(self.cov.series.length < 1, 0)
        of_cov = np.where(self.cov.survey.lead > 0, Status.GAPS, of_cov)
        of_cov = np.where(
            (of_cov == Status.OK) & (self.cov.series.length < self.length + self.horizon),
            Status.TOO_SHORT,
            of_cov,
        )
        return np.where(status == Status.OK, of_cov, status)

    def _piece(self, backend: Backend, rows: Array) -> Piece:
        length, k = self.length[rows], self.k
        total = int(length.max())
        acov = backend.array(
            self.cov.series.block(rows[:1] * 0 if self.shared else rows)[:, : total + self.horizon]
        )
        rhs = None
        if self.sides is not None:
            rhs = backend.array(self.data.series.block(rows)).reshape(len(rows), total, k, -1)
            rhs = rhs.transpose(0, 3, 1, 2).reshape(len(acov), -1, total, k)
        return Piece(backend, rows, acov.reshape(len(acov), -1, k, k), rhs, length)

    def as_given(self, piece: Piece, values: Array) -> Array:
        """(S, M, T, k) laid out as the right-hand sides were."""
        xp, count = piece.backend.xp, len(piece.rows)
        values = values.reshape(count, -1, piece.total, self.k).transpose(0, 2, 3, 1)
        if piece.length.min() < piece.total:
            present = inside(piece.backend.array(piece.length), piece.total)
            values = xp.where(present[..., None, None], values, np.nan)
        return self.data.realign(values.reshape(count, piece.total, *self.trailing), piece.rows)

    def run(
        self,
        task: Callable[[Piece], Mapping[str, Array]],
        shapes: Mapping[str, tuple[int, ...]],
        equal_lengths: bool = False,
    ) -> dict[str, Array]:
        """The results (N, *shape). With ``equal_lengths``, a chunk has one length."""
        for shape in shapes.values():
            check_size(self.count, *shape)
        source = self.data.series.values
        results = {name: blank(source, self.count, *shape) for name, shape in shapes.items()}
        status, failed = self._status(), np.full(self.count, -1)
        sides, outputs = math.prod(self.columns), sum(map(math.prod, shapes.values()))

        def footprint(length: int, _: int) -> Footprint:
            size = (length + self.horizon) * self.k
            doubles = size * (30 if equal_lengths else 3) * (self.k + sides) + 2 * outputs
            operations = size * size * (2 * self.k * (not self.shared) + sides) + 1000
            return Footprint(doubles, operations, threads=min(size, TEAM))

        def on_chunk(backend: Backend, rows: Array) -> Mapping[str, Array]:
            piece = self._piece(backend, rows)
            parts = dict(task(piece))
            return parts if piece.failed is None else parts | {"failed": piece.failed}

        run_chunks(
            on_chunk,
            results | {"failed": failed},
            self.length,
            footprint,
            rows=np.flatnonzero(status == Status.OK),
            group=self.length if equal_lengths else None,
            source=source,
            least_rows=SHARING_ROWS if self.shared else 1,
        )
        causes, broken = data_causes(status), np.flatnonzero(failed >= 0)
        if len(broken):
            orders = np.unique(failed[broken])
            shown = ", ".join(map(str, orders[:SHOWN_ORDERS])) + ", ..." * (
                len(orders) > SHOWN_ORDERS
            )
            causes[f"with a covariance that is not positive definite at order {shown}"] = (
                failed >= 0
            )
            with beside(source):
                for result in results.values():
                    result[broken] = np.nan
        warn_series(causes, self.data.ids if self.data.has_ids else np.arange(self.count))
        return results
