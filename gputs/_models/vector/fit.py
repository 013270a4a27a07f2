"""What a fit of a vector model adds to ``Fit``."""

import dataclasses
import numbers
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_levels, one_of, true_or_false, whole_number
from gputs._arrays import Array, to_host
from gputs._display import plots
from gputs._models.vector.bootstrap import impulse_responses, replicated_responses
from gputs._models.vector.parameters import Parts, Shape
from gputs._models.vector.specification import LagSelection, SystemSpecification
from gputs._numerics import draws
from gputs._numerics.matrices import diagonal, host_inverse
from gputs._results.fit import Fit, fitted_of
from gputs._results.fitted import Fitted
from gputs._results.residual_tests import portmanteau
from gputs._results.tables import title_of
from gputs._running.plain import check_size
from gputs._stats.replicates import quantiles_of
from gputs._stats.result import HypothesisTest

BOOTSTRAP_VALUES = 10**7  # Responses held at a time.


@dataclasses.dataclass(frozen=True)
class Bands:
    """``lower`` and ``upper``, in the shape of what they enclose."""

    lower: Array
    upper: Array


class VectorFit(Fit):
    """The fit of a ``VAR``, ``VARMA`` or ``VARFIMA`` to N systems of k variables.

    In a matrix, the row is the equation or the variable that responds.
    """

    @cached_property
    def _shape(self) -> Shape:
        assert isinstance(self._fitted.estimator, SystemSpecification | LagSelection)
        return self._fitted.estimator.shape

    @property
    def _levels(self) -> Array:
        """The parameters, as ``_shape`` lays them out."""
        return self._estimates.params

    @cached_property
    def _parts(self) -> Parts:
        return self._shape.split(self._levels)

    @property
    def variables(self) -> tuple[str, ...]:
        """The k names."""
        return self._data.panel.variables

    @property
    def _constant(self) -> Array:
        nothing = 0 * self._parts.root[:, :, :1]
        return self._parts.fixed[:, :, :1] if self._shape.deterministic else nothing

    @property
    def intercept(self) -> Array:
        """(N, k); for ``VARFIMA``, Phi(1) times the mean."""
        parts = self._parts
        constant = self._constant
        return self._out((parts.at_one @ constant if self._shape.fractional else constant)[..., 0])

    @property
    def mean(self) -> Array:
        """(N, k) the level that the intercept implies, apart from any trend and regressors."""
        if self._shape.fractional:
            return self._out(self._constant[..., 0])
        return self._out((host_inverse(self._parts.at_one) @ self._constant)[..., 0])

    @property
    def ar(self) -> Array:
        """(N, p, k, k), with zeros past a system's own order."""
        return self._out(self._parts.ar)

    @property
    def ma(self) -> Array:
        """(N, q, k, k) the MA matrices."""
        return self._out(self._parts.ma)

    @property
    def d(self) -> Array:
        """(N, k) the orders of fractional integration; 0 except for ``VARFIMA``."""
        return self._out(self._parts.d if self._shape.fractional else 0 * self._parts.root[:, 0])

    @property
    def sigma(self) -> Array:
        """(N, k, k) the covariance of the errors."""
        return self._out(self._parts.sigma)

    @property
    def _lags(self) -> Array:
        if isinstance(self._fitted.estimator, LagSelection):
            return self._estimates.choice[:, 0]
        return np.full(len(self), self._shape.p)

    @property
    def lags(self) -> Array:
        """(N,) each system's AR order."""
        return self._out(self._lags)

    def _responses(self, h: int, orthogonal: bool) -> Array:
        horizon = whole_number(h, "h", 0, MAX_HORIZON)
        orthogonal = true_or_false(orthogonal, "orthogonal")
        return impulse_responses(self._shape, self._levels, horizon, orthogonal)

    def irf(self, h: int, orthogonal: bool = True) -> Array:
        """(N, h + 1, k, k) the response of variable i to shock j, from impact on.

        The shocks are the errors themselves or, if ``orthogonal``, those of unit variance that
        the Cholesky factor gives, so that the variables' order matters.
        """
        return self._out(self._responses(h, orthogonal))

    def irf_bands(
        self,
        h: int,
        orthogonal: bool = True,
        level: float = 95,
        replications: int = 500,
        seed: Any = None,
        *,
        bias_correction: bool = True,
    ) -> Bands:
        """Pointwise percentile bands (N, h + 1, k, k) for :meth:`irf`, by the bootstrap.

        "ols" and "yule_walker" resample the residuals, and the other methods simulate the fitted
        model. Each replicate has the system's own length, gaps, regressors and order.

        Args:
            bias_correction: Kilian's, which takes twice the refits. Estimates understate
                persistence, and without it the bands of a persistent system are far too low.
        """
        self._fitted.need_data("irf_bands")
        (level,) = checked_levels([level])
        normals = draws.Normals(seed)
        corrects_bias = true_or_false(bias_correction, "bias_correction")
        replications = whole_number(replications, "replications", 2, 10**6)
        lower, upper = (np.nan * self._responses(h, orthogonal) for _ in range(2))
        check_size(replications * 100, *lower.shape[1:])
        step = max(BOOTSTRAP_VALUES // (replications * (lower[:1].size + self._shape.size + 1)), 1)
        for variant in self._fitted.variants():
            for first in range(0, len(variant.rows), step):
                some = variant.take(np.arange(first, min(first + step, len(variant.rows))))
                found = replicated_responses(
                    some, h, orthogonal, replications, normals, corrects_bias
                )
                tails = [0.5 - level / 200, 0.5 + level / 200]
                lower[some.rows], upper[some.rows] = quantiles_of(found, tails)
        return Bands(self._out(lower), self._out(upper))

    def fevd(self, h: int) -> Array:
        """(N, h, k, k) shock j's share of variable i's forecast variance, 1 to h ahead."""
        parts = (self._responses(whole_number(h, "h", 1) - 1, True) ** 2).cumsum(axis=1)
        return self._out(parts / parts.sum(axis=3, keepdims=True))

    def _positions(self, chosen: Any, name: str) -> list[int]:
        listed = [chosen] if isinstance(chosen, str | numbers.Integral) else list(chosen)
        found = [
            self.variables.index(one_of(each, name, self.variables))
            if isinstance(each, str)
            else whole_number(each, name, 0, self._shape.k - 1)
            for each in listed
        ]
        return sorted(set(found))

    def _causal_fit(self) -> tuple[Fitted, Shape]:
        """Return the fit whose coefficients a test of causality takes, and their layout."""
        return self._fitted, self._shape

    def granger(
        self,
        caused: int | str | Sequence[int | str],
        causing: int | str | Sequence[int | str] | None = None,
        kind: Literal["f", "wald"] = "f",
    ) -> HypothesisTest:
        """Test that no lag of ``causing`` (default: all others) enters the equations of ``caused``.

        Variables go by name or position. ``kind`` is "f" or "wald", as in statsmodels. For
        ``VARMA`` the MA terms are tested too, which is more than non-causality needs.
        """
        from scipy.special import chdtrc, fdtrc

        fitted, shape = self._causal_fit()
        effects = self._positions(caused, "caused")
        kind = one_of(kind, "kind", ("f", "wald"))
        others = [j for j in range(shape.k) if j not in effects]
        causes = others if causing is None else self._positions(causing, "causing")
        if not effects or not causes or set(effects) & set(causes):
            raise ValueError("caused and causing must each name variables, and none in common")
        lagged = np.concatenate([shape.places.ar[: self._shape.p], shape.places.ma])
        lagged = lagged[:, effects][:, :, causes]
        statistic, count = np.full((2, len(self)), np.nan)
        for rows, columns, covariance in fitted.covariance_blocks():
            if len(tested := np.flatnonzero(np.isin(columns, lagged))):
                covariance = covariance[:, tested[:, None], tested]
                size = np.sqrt(diagonal(covariance))[..., None]
                z = fitted.estimates.params[np.ix_(rows, columns[tested])][..., None] / size
                statistic[rows] = (z.mT @ host_inverse(covariance / size / size.mT) @ z)[:, 0, 0]
                count[rows] = len(tested)
        pvalue = chdtrc(count, statistic)
        if kind == "f":
            lags = self._lags + shape.p - self._shape.p + shape.q
            spare = fitted.estimates.nobs - shape.fixed - shape.k * lags
            statistic = statistic / count
            pvalue = fdtrc(count, shape.k * spare, statistic)
        return HypothesisTest(self._out(statistic), self._out(pvalue), self.lags)

    def portmanteau(self, lags: int = 10, adjusted: bool = False) -> HypothesisTest:
        """Test that the residuals are uncorrelated up to ``lags``, on k^2 (lags - p - q) degrees.

        ``adjusted`` is Hosking's (1980) form for small samples.
        """
        lags = whole_number(lags, "lags", 1, 1000)
        adjusted = true_or_false(adjusted, "adjusted")
        found = portmanteau(self._fitted, self._tested_residuals, lags, adjusted)
        return HypothesisTest(*map(self._out, vars(found).values()))

    def plot_irf(
        self, id: Any = None, h: int = 20, orthogonal: bool = True, level: float | None = None
    ) -> Any:
        """A Matplotlib figure of one system's responses, with bootstrap bands given a ``level``."""
        one = self._one(id)
        bands = None if level is None else one.irf_bands(h, orthogonal, level, seed=0)
        ends = None if bands is None else (to_host(bands.lower)[0], to_host(bands.upper)[0])
        responses = to_host(one.irf(h, orthogonal))[0]
        return plots.responses(title_of(fitted_of(one)), self.variables, responses, ends)
