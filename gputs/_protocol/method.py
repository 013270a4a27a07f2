"""How a model is estimated: by which likelihood or moments, with which options."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

from gputs._arguments import one_of
from gputs._numerics.fourier import checked_band, checked_taper

MethodName = Literal[
    "exact",
    "levinson",
    "whittle",
    "debiased",
    "reml",
    "ols",
    "2sls",
    "gls",
    "yule_walker",
    "moments",
    "members",
    "conjugate",
]


@dataclasses.dataclass(frozen=True)
class Method:
    name: MethodName
    band: tuple[float, float] | None = None
    taper: Any = None

    @property
    def is_spectral(self) -> bool:
        return self.name in ("whittle", "debiased")

    @property
    def is_conditional(self) -> bool:
        """Whether the first values are taken as given, in predictions too."""
        return self.name in ("ols", "yule_walker")


EXACT = Method("exact")


def checked_method(
    offered: Sequence[MethodName], name: str | None, band: Any = None, taper: Any = None
) -> Method:
    """Return the method that a caller has named among those offered, or else the first."""
    chosen = offered[0] if name is None else one_of(name, "method", offered)
    method = Method(chosen, checked_band(band), checked_taper(taper))
    if not method.is_spectral and not (band is None and taper is None):
        raise ValueError(
            f"band and taper are for the methods 'whittle' and 'debiased', not {chosen!r}"
        )
    return method
