"""The kernels of a Markov-switching model; kernels/markov/ has the formulas."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import Instance, floats, ints, kernel, series
from gputs._kernels.garch_examples import Case
from gputs._kernels.garch_recursions import DATA, UNITS
from gputs._kernels.markov_chain import CHAIN_SCALARS, Chain, ChainPass
from gputs._kernels.recursions import dot, tangent, with_complex_steps
from gputs._kernels.search import (
    DESCENT_INPUTS,
    DESCENT_SCALARS,
    DESCENT_UPDATES,
    POINT_INPUTS,
    POINT_OUTPUTS,
    descend,
    example_searches,
    search_scratch,
)

COLLAPSED_RATIO, NARROW_RATIO, FEW_VALUES = 0.99e6, 100.0, 5.0
INSTANCES = ((0, 0), (2, 0), (2, 1))
COUNT, STEPS = 9, 20
_CHAINS = Chain(2, 0, True, 1), Chain(2, 3, False), Chain(3, 2, True, 2), Chain(3, 0, False)
FITTED = {"params": floats("N P"), "state": floats("N S")}


def _choose(sizes: Any) -> Instance:
    return (2, int(not sizes.order)) if sizes.regimes == 2 else (0, 0)


def _model_scratch(chain: Chain) -> int:
    return 8 * chain.states + 4 * chain.size + (2 * chain.regimes**2 + 1) * (chain.order + 2) ** 2


def pass_scratch(chain: Chain, steps: int) -> int:
    """Return the doubles for a pass over so many steps."""
    laws = chain.states if chain.order else chain.regimes
    return _model_scratch(chain) + (steps + 1) * (2 + laws + chain.histories)


def _scratch(sizes: Any, *_: int) -> int:
    return pass_scratch(Chain.of(sizes, sizes.M), sizes.T) + search_scratch(sizes.P)


def _examples(
    own: Callable[[np.random.Generator, Chain, Array], Case], has_data: bool = True
) -> Callable[[np.random.Generator], list[Case]]:
    """Return a kernel's examples, with what ``own`` makes of some points (N, P)."""

    def make(rng: np.random.Generator) -> list[Case]:
        cases = []
        for chain in _CHAINS:
            points = rng.uniform(-0.7, 0.7, (COUNT, chain.size))
            y = rng.standard_normal((COUNT, STEPS))
            y[::2, 7] = np.nan
            centre, scale = rng.uniform(0.5, 1, (2, COUNT, 1 + chain.regressors))
            data = {
                "y": y,
                "x": rng.standard_normal((COUNT, STEPS, chain.regressors)),
                "length": rng.integers(STEPS - 5, STEPS + 1, COUNT),
                "centre": centre,
                "scale": scale,
            }
            shared: Case = data if has_data else {"regressors": chain.regressors}
            cases.append(chain.scalars | shared | own(rng, chain, points))
        return cases

    return make


def _objective(a: Any, points: Array, rows: Array) -> tuple[Array, Array, Array]:
    chain = Chain.of(a, a.x.shape[2])
    total = -dot(ChainPass(a, rows, chain, chain.from_search(with_complex_steps(points))).terms, 1)
    collapsed = np.zeros(len(points))
    if chain.switching_variance:
        found = ChainPass(a, rows, chain, chain.from_search(points.T))
        values = dot(found.by_regime(found.smoothed()), 1)
        most = np.where(values < FEW_VALUES, NARROW_RATIO, COLLAPSED_RATIO)
        variance = found.model.variance
        collapsed[(variance.max(axis=0) > most * variance).any(axis=0)] = 1
    return total[0].real, tangent(total).T, collapsed


def _objective_example(rng: np.random.Generator, chain: Chain, points: Array) -> Case:
    points[0, chain.variances.stop - 1] = -3 * chain.switching_variance
    return {"points": points, "owner": rng.integers(0, COUNT, COUNT)}


@kernel(
    header="markov/objective.hpp",
    items="K",
    inputs={**DATA, **UNITS, **POINT_INPUTS},
    scalars=CHAIN_SCALARS,
    outputs=POINT_OUTPUTS,
    instances=INSTANCES,
    choose=_choose,
    scratch=_scratch,
    examples=_examples(_objective_example),
)
def markov_objective(**arguments: Any) -> tuple[Array, Array, Array]:
    a = SimpleNamespace(**arguments)
    return _objective(a, a.points, a.owner)


def _descent_example(rng: np.random.Generator, chain: Chain, points: Array) -> Case:
    return example_searches(rng, points, curvature=300) | {"owner": rng.integers(0, COUNT, COUNT)}


@kernel(
    header="markov/descent.hpp",
    items="K",
    inputs={**DATA, **UNITS, **DESCENT_INPUTS},
    updates=DESCENT_UPDATES,
    scalars={**CHAIN_SCALARS, **DESCENT_SCALARS},
    outputs={},
    instances=INSTANCES,
    choose=_choose,
    scratch=_scratch,
    queued=True,
    examples=_examples(_descent_example),
)
def markov_descent(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)
    return descend(a, lambda active: _objective(a, a.trial[active], a.owner[active]))


def _params_at(chain: Chain, points: Array) -> Array:
    return chain.joined(chain.from_search(points.T)).T.copy()


def _filter_example(rng: np.random.Generator, chain: Chain, points: Array) -> Case:
    params = _params_at(chain, points)
    params[0, chain.variances] = 0
    steps = STEPS * (chain.order != 3)
    return {"params": params, "W": steps, "R": chain.regimes, "S": chain.histories + chain.order}


@kernel(
    header="markov/filter.hpp",
    items="N",
    inputs={**DATA, **UNITS, "params": floats("N P")},
    scalars=CHAIN_SCALARS,
    outputs={
        **dict.fromkeys(("filtered", "smoothed"), series("N W R")),
        **dict.fromkeys(("error", "variance", "below", "term"), series("N W")),
        "state": floats("N S"),
    },
    scratch=_scratch,
    examples=_examples(_filter_example),
)
def markov_filter(**arguments: Any) -> tuple[Array, ...]:
    from scipy.special import ndtr

    a = SimpleNamespace(**arguments)
    chain = Chain.of(a, a.x.shape[2])
    found = ChainPass(a, slice(None), chain, chain.loaded(a.params.T))
    back = a.length - 1 - np.arange(chain.order)[:, None]
    latest = np.where(back < 0, np.nan, np.take_along_axis(found.adjusted, back.clip(0), axis=0))
    within = inside(a.length, a.y.shape[1])[..., None]
    probabilities = (
        np.where(within, found.by_regime(each).transpose(2, 0, 1), np.nan)[:, : a.W]
        for each in (found.filtered(), found.smoothed())
    )

    def mean_of(values: Array) -> Array:
        return dot((found.joint * values).swapaxes(0, 1), 1)

    error = mean_of(found.errors)
    variance = mean_of((found.errors - error[:, None]) ** 2 + found.model.variance[found.digits[0]])
    below = mean_of(ndtr(found.errors * np.sqrt(found.precision)))
    term = np.where(found.observed, found.terms, np.nan)
    by_step = (each.T[:, : a.W] for each in (error, variance, below, term))
    return *probabilities, *by_step, np.vstack([found.last, latest]).T


def _fitted_example(rng: np.random.Generator, chain: Chain, points: Array) -> Case:
    latest = rng.standard_normal((COUNT, chain.order))
    latest[::3, 1:2] = np.nan
    state = np.hstack([rng.dirichlet(np.ones(chain.histories), COUNT), latest])
    return {"params": _params_at(chain, points), "state": state}


def _last_deviations(chain: Chain, mean: Array, state: Array) -> Array:
    """Return the last values of u (order, histories, N), newest first."""
    means = mean[chain.digits(chain.histories, chain.order)]
    return np.nan_to_num(state.T[chain.histories :, None] - means)


def _forecast_scratch(sizes: Any) -> int:
    chain = Chain.of(sizes, sizes.regressors)
    return _model_scratch(chain) + chain.histories * chain.order


@kernel(
    header="markov/forecast.hpp",
    items="N",
    inputs=FITTED,
    scalars={**CHAIN_SCALARS, "regressors": int},
    outputs=dict.fromkeys(("weight", "mean", "deviation"), floats("N H C")),
    scratch=_forecast_scratch,
    examples=_examples(
        lambda rng, chain, at: _fitted_example(rng, chain, at) | {"H": 5, "C": chain.states}, False
    ),
)
def markov_forecast(**arguments: Any) -> tuple[Array, ...]:
    a = SimpleNamespace(**arguments)
    chain = Chain.of(a, a.regressors)
    model = chain.loaded(a.params.T)
    latest = _last_deviations(chain, model.mean, a.state)
    newest = np.arange(chain.histories) % chain.regimes
    # Their axes are any lags, the last regime, the future one and the series.
    reach = np.eye(chain.regimes)[..., None] + np.zeros_like(model.transition)
    covariance = np.zeros((chain.order + 1, chain.order + 1, *reach.shape))
    ar = model.ar[:, None, None]

    def moved(values: Array) -> Array:
        return dot(np.moveaxis(values[..., None, :] * model.transition, -3, 0), 1)

    found = np.empty((3, a.H, chain.histories, *model.mean.shape))
    for t in range(a.H):
        reach = moved(reach)
        covariance[1:, 1:] = moved(covariance[:-1, :-1])
        covariance[0, 1:] = covariance[1:, 0] = dot(covariance[1:, 1:], ar[:, None])
        covariance[0, 0] = reach * model.variance + dot(covariance[0, 1:], ar)
        u = dot(model.ar[:, None], latest)
        latest = np.concatenate([u[None], latest])[: chain.order]
        found[0, t] = a.state.T[: chain.histories, None] * reach[newest]
        found[1, t] = model.mean + u[:, None]
        found[2, t] = np.sqrt(covariance[0, 0] / reach)[newest]
    return tuple(found.reshape(3, a.H, a.C, -1).transpose(0, 3, 1, 2))


def _simulate_example(rng: np.random.Generator, chain: Chain, points: Array) -> Case:
    draws = {"uniforms": rng.random((13, 7)), "shocks": rng.standard_normal((13, 6))}
    return _fitted_example(rng, chain, points) | draws | {"owner": rng.integers(0, COUNT, 13)}


def _picked(probabilities: Array, uniforms: Array) -> Array:
    return (probabilities.cumsum(axis=0)[:-1] < uniforms).sum(axis=0)


@kernel(
    header="markov/simulate.hpp",
    items="K",
    inputs={**FITTED, "owner": ints("K"), "uniforms": series("K U"), "shocks": series("K H")},
    scalars={**CHAIN_SCALARS, "regressors": int},
    outputs={"values": series("K H")},
    scratch=_forecast_scratch,
    examples=_examples(_simulate_example, False),
)
def markov_simulate(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    chain = Chain.of(a, a.regressors)
    model = chain.loaded(a.params[a.owner].T)
    state = a.state[a.owner]
    paths = np.arange(len(state))
    history = _picked(state.T[: chain.histories], a.uniforms[:, 0])
    latest = _last_deviations(chain, model.mean, state)[:, history, paths]
    regime = history % chain.regimes
    values = np.empty(a.shocks.shape)
    for t, shock in enumerate(a.shocks.T):
        regime = _picked(model.transition[regime, :, paths].T, a.uniforms[:, t + 1])
        u = np.sqrt(model.variance[regime, paths]) * shock + dot(model.ar, latest)
        latest = np.concatenate([u[None], latest])[: chain.order]
        values[:, t] = model.mean[regime, paths] + u
    return values
