"""A model with its estimates and data, and the passes over the data that follow a fit."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, beside, like, to_host
from gputs._backends.base import Backend
from gputs._data.dataset import Dataset
from gputs._data.ragged import Ragged
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.specification import EXACT, Chunk, Method, Predictor, Specification
from gputs._status import Status


@dataclasses.dataclass(eq=False)
class Fitted:
    """Covariances and states differ in size from series to series, so they are flat and ragged.

    With ``states``, the data are only a skeleton: zeros, with the gaps where they were.
    """

    model: Specification
    method: Method
    data: Dataset
    estimates: Estimates
    covariances: dict[CovarianceKind, Ragged] = dataclasses.field(default_factory=dict)
    states: Ragged | None = None
    origin: "Fitted | None" = None  # The fit, row for row, whose parameters these are.

    def __len__(self) -> int:
        return len(self.data.panel)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.model._param_names(self.data)

    def take(self, rows: Array) -> "Fitted":
        return Fitted(
            self.model,
            self.method,
            self.data.take(rows),
            self.estimates.take(rows),
            {kind: values.take(rows) for kind, values in self.covariances.items()},
            None if self.states is None else self.states.take(rows),
            None if self.origin is None else self.origin.take(rows),
        )

    def need_data(self, what: str) -> None:
        if self.states is not None:
            raise ValueError(
                f"a saved or cluster fit does not hold the data; for {what}, use fit.apply(y)"
            )

    def variants(self) -> Iterator[tuple[Array, Array, "Fitted"]]:
        """The rows, the columns and the fit of each distinct model that the series were given."""
        if not self.model._choices:
            yield np.arange(len(self)), np.arange(len(self.names)), self
            return
        fitted = np.flatnonzero(self.estimates.has_params)
        for choice, rows in groups_of(self.estimates.choice[fitted], fitted):
            model, part = self.model._variant(choice), self.take(rows)
            kept = self.model._variant_regressors(choice, len(self.data.exog_names))
            data = part.data.with_regressors(kept)
            columns = np.array([self.names.index(name) for name in model._param_names(data)])
            estimates = dataclasses.replace(
                part.estimates, params=part.estimates.params[:, columns]
            )
            yield (
                rows,
                columns,
                dataclasses.replace(part, model=model, data=data, estimates=estimates),
            )

    def _regressors_of(self, part: "Fitted") -> list[int]:
        return [self.data.exog_names.index(name) for name in part.data.exog_names]

    def gather(
        self,
        compute: Callable[["Fitted"], Mapping[str, Array]],
        shapes: Mapping[str, tuple[int, ...]],
    ) -> Mapping[str, Array]:
        """The results (N, *shape) of ``compute`` on each variant, padded with NaN."""
        if not self.model._choices:
            return compute(self)
        results = {name: self.data.panel.blank(*shape) for name, shape in shapes.items()}
        for rows, _, part in self.variants():
            for name, values in compute(part).items():
                with beside(values):
                    front: Any = (rows, *map(slice, values.shape[1:]))
                    results[name][front] = values
        return results

    def _ragged(
        self, sizes: Callable[["Fitted"], Array | int], fill: Callable[["Fitted", Ragged], None]
    ) -> Ragged:
        parts, length = list(self.variants()), np.zeros(len(self), np.int64)
        for rows, _, part in parts:
            length[rows] = sizes(part) * part.estimates.has_params
        result = Ragged.blank(length)
        for rows, _, part in parts:
            fill(part, result.take(rows))
        return result

    @property
    def covariance_size(self) -> int:
        return len(self.names) ** 2 * (len(self.names) <= self.model._covariance_limit)

    def _fill_covariance(self, kind: CovarianceKind, result: Ragged) -> None:
        model, params, size = self.model, self.estimates.params, len(self.names)

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = model._bind(Chunk.of(self.data, backend, rows), self.method)
            values = likelihood.covariance(params[rows], kind)
            result.put(rows, values.reshape(len(rows), -1))
            return {}

        rows = (result.length > 0) & (self.estimates.status != Status.CONSTANT)
        doubles = 8 * size**2 + (kind != "hessian") * 2 * size * self.data.panel.width
        model._run(task, {}, self.data, self.method, rows, "standard errors", 2 * size, doubles)

    def flat_covariance(self, kind: CovarianceKind | None = None) -> Ragged:
        """Each series' matrix over the parameters of its own variant."""
        chosen = kind or self.model._default_covariance
        if self.origin is not None:
            found = self.origin.flat_covariance(chosen)
            return dataclasses.replace(found, length=found.length * self.estimates.has_params)
        if chosen not in self.covariances:
            if self.states is not None:
                held = self.model._default_covariance
                raise ValueError(f"a saved or cluster fit holds only the {held!r} covariance")
            self.covariances[chosen] = self._ragged(
                lambda part: part.covariance_size,
                lambda part, result: part._fill_covariance(chosen, result),
            )
        return self.covariances[chosen]

    def covariance_blocks(
        self, kind: CovarianceKind | None = None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The rows, the columns and the matrices of each variant."""
        flat = self.flat_covariance(kind)
        for rows, columns, _ in self.variants():
            if len(rows := rows[flat.length[rows] > 0]):
                yield rows, columns, flat.block(rows).reshape(len(rows), len(columns), -1)

    def covariance(self, kind: CovarianceKind | None = None) -> Array:
        """(N, P, P)"""
        result = np.full((len(self), len(self.names), len(self.names)), np.nan)
        for rows, columns, block in self.covariance_blocks(kind):
            result[np.ix_(rows, columns, columns)] = block
        return result

    def stderr(self) -> Array:
        """(N, P)"""
        result = np.full(self.estimates.params.shape, np.nan)
        for rows, columns, block in self.covariance_blocks():
            result[np.ix_(rows, columns)] = np.sqrt(np.einsum("nii->ni", block))
        return result

    def predict(
        self,
        use: Callable[[Any, Array], Mapping[str, Array]],
        shapes: Mapping[str, tuple[int, ...]],
        horizon: int = 0,
    ) -> dict[str, Array]:
        """The results (N, *shape) of ``use(predictor, rows)``, for a fit of one variant."""
        panel, estimates = self.data.panel, self.estimates
        results = {name: panel.blank(*shape) for name, shape in shapes.items()}
        method = self.method if self.method.is_conditional else EXACT

        def task(backend: Backend, rows: Array) -> Mapping[str, Array]:
            chunk = Chunk.of(self.data, backend, rows)
            params, drift = estimates.params[rows], estimates.drift[rows]
            return use(self.model._predictor(chunk, method, params, drift), rows)

        doubles: float = 6 * sum(int(np.prod(shape)) for shape in shapes.values())
        doubles += self.model._prediction_doubles(panel.width, len(panel.variables))
        cost = 0.3 + horizon / 100
        self.model._run(
            task, results, self.data, method, estimates.has_params, "predicting", cost, doubles
        )
        return results

    def aligned(
        self, use: Callable[[Any], Mapping[str, Array]], shapes: Mapping[str, tuple[int, ...]]
    ) -> Mapping[str, Array]:
        """The results (N, T, *shape) of ``use(predictor)``, aligned with the data as given."""
        self.need_data(" and ".join(shapes))
        whole = {name: (self.data.panel.width, *shape) for name, shape in shapes.items()}

        def compute(part: Fitted) -> dict[str, Array]:
            def realigned(predictor: Predictor, rows: Array) -> dict[str, Array]:
                panel = part.data.panel
                return {name: panel.realign(each, rows) for name, each in use(predictor).items()}

            return part.predict(realigned, whole)

        return self.gather(compute, whole)

    def state(self) -> Ragged:
        """What forecasts need of the data."""

        def fill(part: Fitted, result: Ragged) -> None:
            def store(predictor: Predictor, rows: Array) -> dict[str, Array]:
                result.put(rows, to_host(predictor.state()))
                return {}

            part.predict(store, {})

        if self.states is not None:
            return self.states
        return self._ragged(lambda part: part.model._state_size(part.data), fill)

    def forecast(self, future: Array) -> Mapping[str, Array]:
        """``mean`` and ``stderr`` (N, h[, k]), given regressors (N or 1, h, m)."""
        horizon = future.shape[1]
        shapes = dict.fromkeys(("mean", "stderr"), (horizon, *self.data.panel.trailing))

        def compute(part: Fitted, ahead: Array) -> dict[str, Array]:
            def use(predictor: Predictor, rows: Array) -> dict[str, Array]:
                backend = predictor.chunk.backend
                state = None if part.states is None else backend.array(part.states.block(rows))
                x = backend.array(ahead if len(ahead) == 1 else ahead[rows])
                return dict(zip(shapes, predictor.forecast(x, state), strict=True))

            return part.predict(use, shapes, horizon)

        if not self.model._choices:
            return compute(self, future)
        results = {name: self.data.panel.blank(*shape) for name, shape in shapes.items()}
        for rows, _, part in self.variants():
            ahead = (future if len(future) == 1 else future[rows])[:, :, self._regressors_of(part)]
            for name, values in compute(part, ahead).items():
                with beside(values):
                    results[name][rows] = values
        return results

    def applied(self, data: Dataset) -> "Fitted":
        """These parameters, row for row, on other data."""
        before = self.estimates
        blank = Estimates.blank(before.status, before.nobs * 0, len(self.names))
        after = dataclasses.replace(blank, choice=before.choice)
        for rows, columns, part in self.variants():
            after.put(
                rows,
                part._carried_over(data.take(rows).with_regressors(self._regressors_of(part))),
                columns,
            )
        return Fitted(self.model, self.method, data, after, origin=self.origin or self)

    def _carried_over(self, data: Dataset) -> Estimates:
        model, before = self.model, self.estimates
        status, nobs = model._screen(data, self.method, estimating=False)
        status[status == Status.OK] = before.status[status == Status.OK]
        after = Estimates.blank(status, nobs, len(self.names))

        def task(backend: Backend, rows: Array) -> dict[str, Array]:
            likelihood = model._bind(Chunk.of(data, backend, rows), self.method)
            carried = dataclasses.replace(after.take(rows), params=before.params[rows])
            return vars(likelihood.carry_over(carried))

        model._run(task, vars(after), data, self.method, status <= Status.MAX_ITER, "applying")
        return after

    def out(self, values: Array) -> Array:
        """Where the data live; read-only on the host."""
        values = like(self.data.panel.series.values, values)
        if isinstance(values, np.ndarray):
            values = values.view()
            values.flags.writeable = False
        return values
