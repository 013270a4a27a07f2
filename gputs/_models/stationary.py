"""A model given by the user's own autocovariance function."""

from collections.abc import Callable, Mapping

import numpy as np

from gputs._arguments import true_or_false
from gputs._arrays import Array, float_array, to_host
from gputs._backends.base import Backend
from gputs._models.regression.design import Design
from gputs._models.regression.model import ScalarModel
from gputs._models.regression.process import Process, as_starts
from gputs._models.regression.whittle import whittle_start
from gputs._protocol.likelihood import EDGE
from gputs._protocol.space import Block, Uniform

SLOPE_STEP = 1e-5  # In the search's coordinates, where it balances rounding and truncation.
LOGARITHMIC_RATIO = 20


class GivenProcess(Process):
    """The search's coordinates are the unit cube, onto which the bounds are stretched."""

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        names: tuple[str, ...],
        ends: Array,
        has_constant: bool,
    ) -> None:
        self.function = function
        self.shape_names = names
        self.has_constant = has_constant
        self.low, self.high = ends.T
        self._logarithmic = (self.low > 0) & (self.high > LOGARITHMIC_RATIO * self.low)
        self._origin = self._stretch(self.low)
        self._range = self._stretch(self.high) - self._origin

    def _stretch(self, shape: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.where(shape > 0, shape, np.nan)), shape)

    def to_search(self, shape: Array) -> Array:
        return (self._stretch(shape) - self._origin) / self._range

    def to_public(self, shape: Array) -> tuple[Array, Array]:
        stretched = self._origin + self._range * shape
        public = np.where(self._logarithmic, np.exp(stretched * self._logarithmic), stretched)
        return np.clip(public, self.low, self.high), np.ones(len(shape))

    def bounds(self) -> tuple[Array, Array]:
        return np.zeros(len(self.shape_names)), np.ones(len(self.shape_names))

    def blocks(self, columns: range) -> list[Block]:
        return [Uniform(columns, self.low, self.high)]

    def shape_at_edge(self, shape: Array) -> Array:
        return abs(self.to_search(shape) - 0.5) > 0.5 - EDGE

    def shape_steps(self, shape: Array) -> Array:
        return 1e-4 * self._range * np.where(self._logarithmic, shape, 1)

    def _call(self, public: Array, lags: int) -> Array:
        """Return the user's autocovariances (n, lags), with NaN for shapes outside the bounds."""
        result = np.full((len(public), lags), np.nan)
        within = ((self.low <= public) & (public <= self.high)).all(axis=1)
        if within.any():
            returned = self.function(public[within], np.arange(float(lags)))
            values = to_host(float_array(returned, "the autocovariance"))
            if values.shape != result[within].shape:
                raise ValueError(
                    f"autocovariance must return (N, L), L = {lags}, not {values.shape}"
                )
            result[within] = values
        return result

    def acov(
        self,
        backend: Backend,
        shape: Array,
        lags: int,
        slopes: bool = False,
        searching: bool = False,
    ) -> Array:
        given = to_host(shape)
        points = given if searching else self.to_search(given)
        table = [self._call(self.to_public(given)[0] if searching else given, lags)]
        for j, direction in enumerate(np.eye(len(self.shape_names)) if slopes else ()):
            ends = [np.clip(points + sign * SLOPE_STEP * direction, 0, 1) for sign in (-1, 1)]
            below, above = (self.to_public(each)[0] for each in ends)
            run = (ends[1] - ends[0] if searching else above - below)[:, j, None]
            table.append((self._call(above, lags) - self._call(below, lags)) / run)
        return backend.array(np.stack(table, axis=1))

    def starts(self, backend: Backend, design: Design, size: int, refine: bool) -> Array:
        shape = np.full((len(design.scale), len(self.shape_names)), 0.5)
        if refine:
            shape = whittle_start(self, backend, design, shape, "debiased")
        return as_starts(backend, design, shape, size)

    def further_starts(self) -> Array:
        """They lie halfway from the middle to each bound."""
        axes = np.eye(len(self.shape_names))
        return 0.5 + 0.25 * np.concatenate([-axes, axes])


class Stationary(ScalarModel):
    """Any stationary process: gamma(h) = sigma2 autocovariance(params, lags)[:, h].

    The parameters are ``const``, the regressors, the keys of ``bounds`` and ``sigma2``. The
    methods are "exact", "levinson" (the same) and "debiased". There is no ``spectrum``.

    Args:
        autocovariance: Maps NumPy arrays (N, len(bounds)) and the lags (L,) to (N, L). It is
            differentiated numerically, is called only within the bounds, and may be called from
            several threads at once.
        bounds: For each parameter's name, finite (lowest, highest). One whose bounds are positive
            and more than a factor of 20 apart is searched on a logarithmic scale. An estimate
            within 0.1% of that range of a bound is ``BOUNDARY``.
    """

    methods = ("exact", "levinson", "debiased", "reml")

    def __init__(
        self,
        autocovariance: Callable[[Array, Array], Array],
        bounds: Mapping[str, tuple[float, float]],
        constant: bool = True,
    ) -> None:
        if not callable(autocovariance):
            raise TypeError("autocovariance must be a function of (params, lags)")
        if not isinstance(bounds, Mapping) or not all(isinstance(name, str) for name in bounds):
            raise TypeError("bounds must map each parameter's name to (lowest, highest)")
        ends = [to_host(float_array(each, "bounds")) for each in bounds.values()]
        for name, each in zip(bounds, ends, strict=True):
            if each.shape != (2,) or not (np.isfinite(each).all() and each[0] < each[1]):
                raise ValueError(
                    f"bounds of {name} must be finite (lowest, highest), not {bounds[name]}"
                )
        constant = true_or_false(constant, "constant")
        self._given = GivenProcess(
            autocovariance, tuple(bounds), np.reshape(ends, (-1, 2)), constant
        )

    @property
    def _process(self) -> Process:
        return self._given

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Each parameter's lowest and highest value, as they were given."""
        ends = zip(self._given.low.tolist(), self._given.high.tolist(), strict=True)
        return dict(zip(self._given.shape_names, ends, strict=True))

    @property
    def constant(self) -> bool:
        """Whether the model has a mean."""
        return self._given.has_constant

    def _is_saved_as(self, saved: str) -> bool:
        """The function's name and the bounds may have changed without changing the model."""
        return saved.startswith("Stationary(")

    def __repr__(self) -> str:
        name = getattr(self._given.function, "__name__", "function")
        return f"Stationary({name}, {self.bounds}, constant={self.constant})"
