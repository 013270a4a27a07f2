"""A user's prior, in place of all or part of a model's default one."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gputs._arguments import one_of
from gputs._arrays import Array, float_array
from gputs._protocol.space import Mapped, Space


def _checked(found: Any, count: int, what: str) -> Array:
    values = float_array(found, f"the result of {what}")
    if values.shape != (count,):
        raise ValueError(f"{what} must return {count} log densities, one a row, not {values.shape}")
    return values


@dataclasses.dataclass(frozen=True)
class Prior:
    """The log density of the parameters with these ``names``.

    Attributes:
        joint: Gives that (n,) of all the parameters (n, P).
        by_name: Give those of some of them, which are then independent of the rest.
    """

    names: tuple[str, ...]
    joint: Callable[[Array], Any] | None
    by_name: Mapping[str, Callable[[Array], Any]]

    @classmethod
    def of(cls, prior: Any, names: tuple[str, ...]) -> "Prior":
        if prior is None or callable(prior):
            return cls(names, prior, {})
        if not isinstance(prior, Mapping):
            raise TypeError(
                "prior must map parameters' names to SciPy distributions, or be a function from "
                f"parameters (n, P) to log densities (n,), not {prior!r}"
            )
        by_name: dict[str, Any] = {}
        for name, law in prior.items():
            by_name[one_of(name, "a name in prior", names)] = density = getattr(law, "logpdf", law)
            if not callable(density):
                raise TypeError(
                    f"the prior of {name} must be a distribution or a function, not {law!r}"
                )
            if hasattr(law, "logpdf") and np.ndim(density(0.5)):
                raise ValueError(
                    f"the prior of {name} must be one distribution, for all the series"
                )
        return cls(names, None, by_name)

    def log_density(self, mapped: Mapped, columns: Array) -> Array:
        """Return that (n, D) of a variant's parameters, which are these ``columns`` of ours."""
        shape = mapped.values.shape[:2]
        values = mapped.values.reshape(-1, len(columns))
        if self.joint is not None:
            whole = np.zeros((len(values), len(self.names)))
            whole[:, columns] = values
            return _checked(self.joint(whole), len(values), "prior").reshape(shape)
        found = np.zeros(len(values))
        for place, terms in enumerate(mapped.log_prior.reshape(values.shape).T):
            name = self.names[columns[place]]
            if name in self.by_name:
                terms = _checked(
                    self.by_name[name](values[:, place]), len(values), f"the prior of {name}"
                )
            found += terms
        return found.reshape(shape)

    def log_mass(self, space: Space, columns: Array) -> float:
        """Return the log of what the density adds up to, or NaN if that is known to be infinite."""
        if self.joint is not None:
            return 0.0
        is_improper = any(self.names[columns[j]] not in self.by_name for j in space.improper)
        return np.nan if is_improper else space.log_mass
