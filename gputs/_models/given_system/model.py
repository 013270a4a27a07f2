"""``gputs.StateSpaceModel``."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gputs._arrays import Array, float_array, to_host
from gputs._fitting.likelihood_model import LikelihoodModel
from gputs._models.given_system.builder import Builder
from gputs._models.given_system.specification import GivenSpecification
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method
from gputs._results.fit import Fit
from gputs._state_space.model import StateSpace


def _ends(name: str, bounds: Any) -> Array:
    is_pair = isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2
    if is_pair:
        given = [
            end if each is None else each
            for each, end in zip(bounds, (-np.inf, np.inf), strict=True)
        ]
        ends = to_host(float_array(given, "bounds"))
        if ends.shape == (2,) and ends[0] < ends[1]:
            return ends
    raise ValueError(f"bounds of {name} must be (lowest, highest), not {bounds!r}")


class StateSpaceModel(LikelihoodModel[Fit]):
    """A ``StateSpace`` whose matrices are a function of parameters, fitted by its exact likelihood.

    The parameters are the keys of ``bounds``. One that might as well be at a bound is ``BOUNDARY``,
    and a constant series is ``SINGULAR``. The default prior of ``sample`` is flat within the
    bounds. For the states, use ``build(fit.params).smooth(y)``.

    Args:
        build: Maps a NumPy array (n, P) to a ``StateSpace`` with one system for each row. It may
            instead map one row (P,) to one system, which is simpler and far slower. It is called
            only within the bounds, and from several threads at once. The design cannot vary over
            time.
        bounds: For each parameter's name, (lowest, highest), where None or infinity is no bound.
            Parameters that give no valid system are outside the space too.
    """

    def __init__(
        self,
        build: Callable[[Array], StateSpace],
        bounds: Mapping[str, tuple[float | None, float | None]],
    ) -> None:
        if not callable(build):
            raise TypeError("build must be a function from parameters to a gputs.StateSpace")
        if (
            not isinstance(bounds, Mapping)
            or not bounds
            or not all(isinstance(name, str) for name in bounds)
        ):
            raise TypeError("bounds must map each parameter's name to (lowest, highest)")
        self._names = tuple(bounds)
        self._builder = Builder(build, *np.transpose([_ends(*each) for each in bounds.items()]))

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Each parameter's lowest and highest value."""
        ends = zip(self._builder.low.tolist(), self._builder.high.tolist(), strict=True)
        return dict(zip(self._names, ends, strict=True))

    @property
    def _intake(self) -> Intake:
        return Intake(systems=self._builder.example.variables > 1)

    def _specify(self, dimensions: Dimensions, method: Method) -> GivenSpecification:
        return GivenSpecification(self, dimensions, method, self._builder, self._names)

    def _is_saved_as(self, saved: str) -> bool:
        """The function's name and the bounds may have changed without changing the model."""
        return saved.startswith("StateSpaceModel(")

    def __repr__(self) -> str:
        name = getattr(self._builder.build, "__name__", "function")
        return f"StateSpaceModel({name}, {self.bounds})"
