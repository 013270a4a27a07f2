"""An estimated spectrum, and what follows from it."""

from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import checked_levels
from gputs._arrays import Array, beside, like, namespace, to_host
from gputs._data.record import id_array, positions_of
from gputs._display import plots
from gputs._numerics.fourier import padded_frequencies


class Spectrum:
    """Estimates of f(w), the sum of gamma(h) exp(-i h w) / 2 pi, padded with NaN where F differs.

    Attributes:
        density: (N, F), or for systems Hermitian matrices (N, F, k, k).
        ids: (N,)
    """

    def __init__(self, density: Array, size: Array, dof: Array, ids: Array) -> None:
        self.density, self.ids = density, ids
        self._size, self._dof = size, dof  # (N,) the length of each transform, and its freedom.

    def __repr__(self) -> str:
        return f"<Spectrum: {len(self.ids):,} series, {self.density.shape[1]:,} frequencies>"

    def _frequencies(self) -> Array:
        freq = np.full(self.density.shape[:2], np.nan)
        known = padded_frequencies(self._size)
        freq[:, : known.shape[1]] = known
        return freq

    @cached_property
    def freq(self) -> Array:
        """(N, F) in radians a step, from above 0 to at most pi."""
        return like(self.density, self._frequencies())

    @property
    def period(self) -> Array:
        """(N, F) in steps."""
        return like(self.density, 2 * np.pi / self._frequencies())

    @property
    def dof(self) -> Array:
        """(N,) an estimate is distributed about as f chi-square(dof) / dof."""
        return like(self.density, self._dof)

    def _diagonal(self) -> Array:
        along = np.arange(self.density.shape[2])
        return self.density[:, :, along, along].real

    def conf_int(self, level: float = 95) -> tuple[Array, Array]:
        """The ends of pointwise intervals of this per cent, (N, F) or by variable (N, F, k)."""
        from scipy.special import chdtri

        (level,) = checked_levels([level])
        at_pi, ends = self._frequencies() == np.pi, []
        distinct, position = np.unique(self._dof, return_inverse=True)
        for tail in (0.5 - level / 200, 0.5 + level / 200):
            # At pi the transform is real, which halves the degrees of freedom.
            full, half = (
                (dof / chdtri(dof, tail))[position, None] for dof in (distinct, distinct / 2)
            )
            factor = like(self.density, np.where(at_pi, half, full))
            with beside(self.density):
                ends.append(
                    self.density * factor
                    if self.density.ndim == 2
                    else self._diagonal() * factor[..., None]
                )
        return ends[0], ends[1]

    def plot(self, id: Any = None, level: float = 95) -> Any:
        """A Matplotlib figure of one series' spectrum, or each of its variables', with bands."""
        if id is None and len(self.ids) != 1:
            raise ValueError(f"id is needed, to say which of the {len(self.ids):,} series")
        at = [0] if id is None else positions_of(id_array([id]), self.ids, "the spectrum")
        rows = slice(int(at[0]), int(at[0]) + 1)
        one = Spectrum(
            to_host(self.density[rows]), self._size[rows], self._dof[rows], self.ids[rows]
        )
        density = one.density if one.density.ndim == 2 else one._diagonal()
        curves = (
            each[0].reshape(density.shape[1], -1).T for each in (density, *one.conf_int(level))
        )
        panels = {
            f"variable {j + 1}" * (density.ndim > 2): plots.Curve(
                one.freq[0], values, [(low, high)]
            )
            for j, (values, low, high) in zip(
                range(plots.MOST_PANELS), zip(*curves, strict=True), strict=False
            )
        }
        return plots.stack(f"{one.ids[0]}: spectrum, with {level:g}% bands", panels, log=True)

    def _cross(self, name: str) -> Array:
        if self.density.ndim == 2:
            raise ValueError(f"{name} is for systems: y must be (N, T, k)")
        return self.density

    @property
    def coherence(self) -> Array:
        """(N, F, k, k) the squared coherence, abs(f_ij)^2 / (f_ii f_jj). It is 1 if unsmoothed."""
        with beside(self._cross("coherence")), np.errstate(all="ignore"):
            own = self._diagonal()
            return abs(self.density) ** 2 / (own[..., None] * own[:, :, None])

    @property
    def phase(self) -> Array:
        """(N, F, k, k) the angle of f_ij. It is -w d if variable i follows j by d steps."""
        with beside(self._cross("phase")):
            return namespace(self.density).angle(self.density)

    @property
    def gain(self) -> Array:
        """(N, F, k, k) the size of the response of variable i to variable j, abs(f_ij) / f_jj."""
        with beside(self._cross("gain")), np.errstate(all="ignore"):
            return abs(self.density) / self._diagonal()[:, :, None]
