"""The kernels that search Whittle's likelihood, and give its estimates' covariance."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import search
from gputs._kernels.arma_filters import ORDER_SCALARS, Orders
from gputs._kernels.arma_roots import at_edge
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.whittle import (
    INSTANCES,
    Family,
    objective_examples,
    spectrum_scratch,
    whittle_instance,
    whittle_objective,
)

SHAPE_STEP = 1e-6
_INSTANCES = tuple(each for each in INSTANCES if each[0] != Family.TABULATED)
_INPUTS = {"periodogram": series("N F"), "grid": floats("U G F"), "grid_of": ints("Z")}
_SCALARS = {**ORDER_SCALARS, "family": int}


def _cases(rng: np.random.Generator) -> list[tuple[dict[str, Any], Array]]:
    """Return the data and the model of each instance, with some parameters."""
    cases = [case for case in objective_examples(rng) if case["family"] != Family.TABULATED]
    return [({name: case[name] for name in _INPUTS | _SCALARS}, case["params"]) for case in cases]


def _evaluate(a: Any, params: Array, owner: Array, active: Array, sigma2: Array) -> list[Array]:
    """Return the value, the gradient and the estimate of sigma2; with none given, as a search's."""
    value, gradient, _, estimate = whittle_objective.twin(
        **{name: getattr(a, name) for name in _INPUTS | _SCALARS},
        params=params,
        owner=owner,
        active=active,
        sigma2=sigma2,
        unconstrained=not len(sigma2),
        I=0,
    )
    return [value, gradient, estimate]


@kernel(
    header="spectral/descend.hpp",
    items="K",
    inputs={**_INPUTS, **search.DESCENT_INPUTS},
    updates=search.DESCENT_UPDATES,
    scalars={**_SCALARS, **search.DESCENT_SCALARS},
    outputs={},
    instances=_INSTANCES,
    choose=whittle_instance,
    scratch=lambda sizes, *instance: (
        spectrum_scratch(sizes, *instance) + search.search_scratch(sizes.P)
    ),
    queued=True,
    examples=lambda rng: [
        case | search.example_searches(rng, params, 300) | {"owner": rng.permutation(len(params))}
        for case, params in _cases(rng)
    ],
)
def whittle_descend(**arguments: Any) -> tuple[()]:
    a = SimpleNamespace(**arguments)

    def evaluate(active: Array) -> tuple[Array, Array, Array]:
        value, gradient, estimate = _evaluate(a, a.trial, a.owner, active, np.empty(0))
        return value, gradient, estimate

    return search.descend(a, evaluate)


def _information_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for outside, (case, shape) in enumerate(_cases(rng)):
        count = len(shape)
        shape[1, -1] = 0.9995 if shape.shape[1] > 1 else 0.005
        params = np.column_stack([rng.random((count, outside % 2)), shape, 1 + rng.random(count)])
        sizes = {"outside": outside % 2, "terms": 41, "memory_edge": 0.42}
        cases.append(case | sizes | {"params": params, "scale": 1 + rng.random(count)})
    return cases


@kernel(
    header="spectral/information.hpp",
    items="N",
    inputs={**_INPUTS, "params": floats("N P"), "scale": floats("N")},
    scalars={**_SCALARS, "outside": int, "terms": int, "memory_edge": float},
    outputs={"information": floats("N P P"), "held": ints("N P")},
    instances=_INSTANCES,
    choose=lambda sizes: whittle_instance(
        SimpleNamespace(family=sizes.family, P=sizes.P - sizes.outside - 1)
    ),
    scratch=spectrum_scratch,
    tolerance=1e-6,
    examples=_information_examples,
)
def whittle_information(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    shape = a.params[:, a.outside : -1]
    sigma2 = np.where(a.params[:, -1] > 0, a.params[:, -1], np.nan) / a.scale / a.scale
    memory, arma = np.split(shape, [int(a.family != Family.ARMA)], axis=1)
    is_far = abs(memory - 0.5 * (a.family == Family.FGN)) > a.memory_edge
    on_edge = np.column_stack([is_far, at_edge(arma, Orders.of(a))])
    every = np.arange(len(shape))
    by_estimate = -a.terms / (2 * sigma2**2)

    def slopes(point: Array) -> Array:
        _, gradient, estimate = _evaluate(a, point, every, every, sigma2)
        return np.column_stack([gradient, by_estimate * estimate / a.scale**2])

    information = np.zeros((*a.params.shape, a.params.shape[1]))
    own = information[:, a.outside :, a.outside :]
    for j, direction in enumerate(np.eye(shape.shape[1])):
        step = np.where(on_edge, 0, SHAPE_STEP) * direction
        own[:, j] = (slopes(shape + step) - slopes(shape - step)) / (2 * SHAPE_STEP)
    own[:, -1, :-1] = own[:, :-1, -1]
    estimate = _evaluate(a, shape, every, every, sigma2)[2]
    own[:, -1, -1] = by_estimate * (1 - 2 * estimate / sigma2) / a.scale**4
    held = np.pad(np.pad(on_edge, [(0, 0), (a.outside, 0)], constant_values=True), [(0, 0), (0, 1)])
    return np.where(held[:, :, None] | held[:, None], 0, information), held


def _mean_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    covariance = rng.standard_normal((9, 3, 3))
    covariance[::2, 1, 1] = np.nan
    return [{"acov": rng.random((9, 20)), "params": rng.random((9, 3)), "covariance": covariance}]


@kernel(
    header="spectral/sample_mean.hpp",
    items="N",
    inputs={"acov": series("N T"), "params": floats("N P")},
    updates={"covariance": floats("N P P")},
    outputs={},
    scratch=lambda sizes: 0,
    examples=_mean_examples,
)
def add_sample_mean(acov: Array, params: Array, covariance: Array) -> tuple[()]:
    steps = acov.shape[1]
    overlaps = np.r_[steps, 2 * np.arange(steps - 1, 0, -1)]
    unrelated = np.where(np.isnan(np.einsum("nii->ni", covariance)), np.nan, 0)
    covariance[:, 0] = covariance[:, :, 0] = unrelated
    covariance[:, 0, 0] = (acov * overlaps).cumsum(axis=1)[:, -1] / steps**2 * params[:, -1]
    return ()
