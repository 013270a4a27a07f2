"""A volatility model's likelihood at given parameters; kernels/garch/ has the formulas."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.garch_examples import COUNT, Case, examples
from gputs._kernels.garch_recursions import STANDARDIZED, UNITS, Pass, Returns, pass_scratch
from gputs._kernels.garch_shape import FORMS, SHAPE_SCALARS, Shape, Units, choose_form
from gputs._kernels.recursions import with_complex_steps
from gputs._status import Status

STEP = 1e-6


def _evaluate_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    params = case["params"].copy()
    params[0, shape.omega] = -0.01
    return {"params": params}


@kernel(
    header="garch/evaluate.hpp",
    items="N",
    inputs={**STANDARDIZED, "status": ints("N"), "params": floats("N P")},
    scalars=SHAPE_SCALARS,
    outputs={"loglike": floats("N"), "score": floats("N P")},
    instances=FORMS,
    choose=choose_form,
    scratch=lambda sizes, _: pass_scratch(sizes, vectors=2),
    examples=examples([*STANDARDIZED, "status"], _evaluate_example),
)
def garch_evaluate(**arguments: Any) -> tuple[Array, Array]:
    a = SimpleNamespace(**arguments)
    units = Units(a)
    standard = units.to_standard(a.params)
    found = Pass(Returns.standardized(a), with_complex_steps(standard))
    loglike = units.loglike(found.value, a.nobs)
    score = -units.to_public_gradient(found.gradient)
    valid = units.shape.is_feasible(standard) & np.isfinite(loglike)
    valid &= a.status != Status.NOT_FINITE
    return np.where(valid, loglike, np.nan), np.where(valid[:, None], score, np.nan)


def _information_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    params = case["params"].copy()
    params[:5, shape.betas.stop - 1] = 0
    return {"params": params}


def _information_scratch(sizes: Any, layout: int) -> int:
    return pass_scratch(sizes, vectors=5, matrices=Shape.of(sizes).reach + 8)


@kernel(
    header="garch/information.hpp",
    items="N",
    inputs={**STANDARDIZED, "params": floats("N P")},
    scalars=SHAPE_SCALARS,
    outputs={"information": floats("N P P"), "products": floats("N P P"), "held": ints("N P")},
    instances=FORMS,
    choose=choose_form,
    scratch=_information_scratch,
    examples=examples(STANDARDIZED, _information_example),
)
def garch_information(**arguments: Any) -> tuple[Array, ...]:
    """The twin differences the gradient, with the errors' signs fixed so as to cross no kink."""
    a = SimpleNamespace(**arguments)
    shape = Shape.of(a)
    returns = Returns.standardized(a)
    standard = Units(a).to_standard(a.params)
    middle = Pass(returns, with_complex_steps(standard))

    def gradient_at(params: Array) -> Array:
        return Pass(returns, with_complex_steps(params), middle.falls).gradient

    steps = np.full(standard.shape, STEP)
    if not shape.exponential:
        steps[:, shape.omega] *= 10 * standard[:, shape.omega]
    if shape.student:
        steps[:, -1] *= standard[:, -1] ** 2
    information = np.zeros((len(standard), shape.size, shape.size))
    for j, direction in enumerate(np.eye(shape.size)):
        below, above = standard - steps * direction, standard + steps * direction
        rise = gradient_at(above) - gradient_at(below)
        information[:, j] = rise / (above - below)[:, j, None]
    return information, middle.score_products(), shape.at_edge(standard).astype(np.int64)


def _covariance_example(rng: np.random.Generator, shape: Shape, case: Case) -> Case:
    roots = rng.standard_normal((COUNT, shape.size, shape.size))
    standard = roots @ roots.mT
    standard[::2, -1] = standard[::2, :, -1] = np.nan
    return {"standard": standard}


@kernel(
    header="garch/covariance.hpp",
    items="N",
    inputs={**UNITS, "standard": floats("N P P")},
    scalars=SHAPE_SCALARS,
    outputs={"covariance": floats("N P P")},
    scratch=lambda sizes: sizes.P**2,
    examples=examples(UNITS, _covariance_example),
)
def garch_covariance(**arguments: Any) -> Array:
    a = SimpleNamespace(**arguments)
    units = Units(a)
    unknown = np.isnan(a.standard)
    half = units.stretched(np.where(unknown, 0, a.standard).swapaxes(0, 1))
    return np.where(unknown, np.nan, units.stretched(half.T).swapaxes(0, 1))
