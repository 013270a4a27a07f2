"""An error-correction model's parameters: their names, their parts, and the VAR that they imply."""

import dataclasses

import numpy as np

from gputs._arrays import Array
from gputs._kernels.cointegration import Layout
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.predictors import ConditionalPredictor
from gputs._protocol.facts import Dimensions
from gputs._protocol.predictor import Prediction
from gputs._running.passes import Chunk


def parameter_names(layout: Layout, dimensions: Dimensions) -> tuple[str, ...]:
    """Return those of every rank."""
    variables = dimensions.variables
    relations = [f"ec{j + 1}" for j in range(layout.k)]
    terms = [
        *["const"] * layout.constant_outside,
        *(f"season{j + 1}" for j in range(layout.dummies)),
        *["lin_trend"] * layout.trend_outside,
        *(f"exog.{name}" for name in dimensions.regressors),
        *(f"L{lag + 1}.{name}" for lag in range(layout.lags) for name in variables),
        *relations,
    ]
    levels = [*variables, *["const"] * layout.constant_inside, *["lin_trend"] * layout.trend_inside]
    return (
        *(f"{term}.{name}" for name in variables for term in terms),
        *(f"beta.{name}.{each}" for j, each in enumerate(relations) for name in levels[j + 1 :]),
        *Shape(layout.k, 0, deterministic=0).names(variables, ()),
    )


def levels_shape(layout: Layout) -> Shape:
    """Return that of the VAR in levels, whose first regressors are the seasonal dummies."""
    has_constant = layout.constant_outside or layout.constant_inside
    deterministic = 2 if layout.trend_outside or layout.trend_inside else has_constant
    return Shape(layout.k, layout.lags + 1, 0, deterministic, layout.dummies + layout.regressors)


@dataclasses.dataclass(frozen=True)
class Split:
    """Host arrays of n systems. ``alpha`` and ``beta`` have k columns, which are 0 past a rank."""

    layout: Layout
    fixed: Array  # (n, k, K) for the terms outside the relations.
    gamma: Array  # (n, k, lags k)
    alpha: Array  # (n, k, k)
    beta: Array  # (n, k + inside, k)
    root: Array  # (n, k, k)

    @classmethod
    def of(cls, layout: Layout, params: Array, rank: Array) -> "Split":
        """Return the parts of parameters that have room for every rank."""
        at = layout.places
        k = layout.k
        fixed, gamma, alpha = np.split(params[:, at.equations], [layout.fixed, layout.outside], 2)
        identity = np.eye(*at.beta.shape) * (np.arange(k) < rank[:, None, None])
        beta = np.where(at.beta >= 0, params[:, at.beta], identity + 0 * params[:, -1:, None])
        root = np.zeros((len(params), k, k))
        root[:, *np.tril_indices(k)] = params[:, at.root]
        return cls(layout, fixed, gamma, alpha, beta, root)

    def moved(self, steps: Array) -> Array:
        """Return parameters with room for every rank, for time counted from ``steps`` (n,) later.

        They are NaN where the model has no constant that can take up the change in its trend.
        """
        layout = self.layout
        k = layout.k
        fixed = self.fixed.copy()
        beta = self.beta.copy()
        first = layout.constant_outside
        dummies = slice(first, first + layout.dummies)
        if layout.dummies:
            effects = np.pad(fixed[:, :, dummies], ((0, 0), (0, 0), (0, 1)))
            seasons = (np.arange(layout.seasons) + steps[:, None, None]) % layout.seasons
            effects = np.take_along_axis(effects, seasons, axis=2)
            fixed[:, :, dummies] = effects[:, :, :-1] - effects[:, :, -1:]
        outside = fixed[:, :, dummies.stop : dummies.stop + layout.trend_outside].sum(axis=2)
        inside = beta[:, k + layout.constant_inside :].sum(axis=1)
        if layout.constant_outside:
            fixed[:, :, 0] += steps[:, None] * (
                outside + (self.alpha * inside[:, None]).sum(axis=2)
            )
        elif layout.constant_inside and not layout.trend_outside:
            beta[:, k] += steps[:, None] * inside
        elif layout.trend_inside or layout.trend_outside:
            fixed[steps != 0] = beta[steps != 0] = np.nan
        at = layout.places
        params = np.empty((len(steps), layout.size))
        params[:, at.equations] = np.concatenate([fixed, self.gamma, self.alpha], axis=2)
        params[:, at.beta[at.beta >= 0]] = beta[:, at.beta >= 0]
        params[:, at.root] = self.root[:, *np.tril_indices(k)]
        return params

    def in_levels(self) -> Array:
        """Return the parameters of the VAR that ``levels_shape`` describes."""
        layout = self.layout
        shape = levels_shape(layout)
        count, k = self.root.shape[:2]
        pi = sum(self.alpha[:, :, j, None] * self.beta[:, None, :, j] for j in range(k))
        assert isinstance(pi, np.ndarray)
        gamma = self.gamma.reshape(count, k, layout.lags, k).swapaxes(1, 2)
        ar = np.zeros((count, shape.p, k, k))
        ar[:, 0] = np.eye(k) + pi[:, :, :k]
        ar[:, :-1] += gamma
        ar[:, 1:] -= gamma

        # A trend inside the relations is one step behind the VAR's.
        widths = [layout.constant_outside, layout.dummies, layout.trend_outside]
        constant, dummies, trend, others = np.split(self.fixed, np.cumsum(widths), axis=2)
        own_constant, own_trend = np.split(pi[:, :, k:], [layout.constant_inside], axis=2)
        level = np.concatenate([constant, own_constant, -own_trend], axis=2).sum(axis=2)
        drift = np.concatenate([trend, own_trend], axis=2).sum(axis=2)
        deterministic = np.stack([level, drift], axis=2)[:, :, : shape.deterministic]
        fixed = np.concatenate([deterministic, dummies, others], axis=2)
        return shape.join(Parts(fixed, ar, ar[:, :0], self.root[:, 0, :0], self.root))


def _after_dummies(layout: Layout, chunk: Chunk, steps: Array, x: Array) -> Array:
    """Return the seasonal dummies at steps (n or 1, T), followed by the regressors x."""
    if not layout.dummies:
        return x
    xp = chunk.backend.xp
    parts = layout.seasonal_dummies(steps), x
    shape = (len(chunk.y), steps.shape[1])
    return xp.concatenate([xp.broadcast_to(each, shape + each.shape[2:]) for each in parts], axis=2)


class LevelsPredictor(ConditionalPredictor):
    """That of the VAR in levels, whose seasonal dummies continue by themselves."""

    def __init__(self, chunk: Chunk, layout: Layout, params: Array) -> None:
        steps = chunk.backend.xp.arange(chunk.y.shape[1])[None]
        own = dataclasses.replace(chunk, x=_after_dummies(layout, chunk, steps, chunk.x))
        super().__init__(own, levels_shape(layout), params)
        self.layout = layout

    def forecast(self, future: Array, state: Array | None) -> Prediction:
        steps = self.length[:, None] + self.backend.xp.arange(future.shape[1])
        return super().forecast(_after_dummies(self.layout, self.chunk, steps, future), state)
