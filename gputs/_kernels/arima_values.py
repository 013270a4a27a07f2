"""ARIMA's likelihood without its derivatives, for a posterior's many draws."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels import arima, arima_examples
from gputs._kernels.arma_filters import Orders
from gputs._kernels.declaration import Instance, Sizes, floats, ints, kernel


def _instance(sizes: Sizes) -> Instance:
    degree = max(Orders.of(sizes).degree, 1)
    return (degree if degree <= 2 else arima.ANY_ORDER,)


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    own = {*arima.REGRESSION_INPUTS, *arima.REGRESSION_SCALARS, "params", "owner"}
    cases = arima_examples.objective(rng)
    plain = [case for case in cases[:12:2] if not case["unconstrained"] and not case["gaps"]]
    return [{name: case[name] for name in own} for case in plain]


@kernel(
    header="arima/values.hpp",
    items="K",
    inputs={**arima.REGRESSION_INPUTS, "params": floats("K P"), "owner": ints("K")},
    scalars=arima.REGRESSION_SCALARS,
    outputs={"value": floats("K"), "variance": floats("K")},
    instances=((1,), (2,), (arima.ANY_ORDER,)),
    choose=_instance,
    scratch=lambda sizes, order: arima.filter_scratch(Orders.of(sizes), 2, False, 0, sizes.M),
    examples=_examples,
)
def arima_values(**arguments: Any) -> tuple[Array, Array]:
    count = len(arguments["y"])
    value, _, _, variance = arima.arima_objective.twin(
        **arguments,
        active=np.arange(len(arguments["owner"])),
        kinds=np.empty(0, np.int64),
        missing=np.empty((count, 0), np.int64),
        sigma2=np.ones(count),
        unconstrained=False,
        I=0,
    )
    return value, variance
