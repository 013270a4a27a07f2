"""Models of single series: a regression with stationary Gaussian errors, after any differencing.

Their parameters are the regression coefficients, then the S "shape" parameters of the errors,
then sigma2.
"""

from typing import Any, ClassVar

import numpy as np

from gputs._arguments import checked_frequencies, whole_number
from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._data import boxcox
from gputs._data.dataset import Dataset
from gputs._fitting.model import MAX_LENGTH, Model, per_series
from gputs._models.regression.design import Design, prepare
from gputs._models.regression.likelihood import Errors, RegressionLikelihood
from gputs._models.regression.process import Process
from gputs._models.regression.toeplitz_errors import (
    ToeplitzErrors,
    ToeplitzPredictor,
    toeplitz_footprint,
)
from gputs._models.regression.whittle import WhittleErrors, WhittleLikelihood
from gputs._numerics import draws
from gputs._numerics.fourier import band_range
from gputs._protocol.likelihood import Likelihood
from gputs._protocol.specification import Chunk, Method, MethodName, Predictor
from gputs._results.fit import Fit
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._toeplitz import sampling

# Conditioning a Toeplitz covariance on m gaps takes m^2 T operations at each evaluation.
MAX_TOEPLITZ_GAPS = 1_000


class ScalarModel(Model[Fit], Process):
    """By default the exact likelihood is the Toeplitz one, which needs only autocovariances."""

    methods: ClassVar[tuple[MethodName, ...]] = ("exact", "levinson", "whittle", "debiased")
    _has_spectrum = True

    def autocovariance(self, params: Any, nlags: int) -> Array:
        """(N, nlags + 1) of the differenced series, at parameters (P,) or (N, P)."""
        lags = whole_number(nlags, "nlags", 0, MAX_LENGTH) + 1

        def compute(backend: Backend, shape: Array, rows: Array) -> Array:
            return self._acov(backend, shape, lags)[:, 0]

        return self._from_params(
            params, None, lags, compute, lambda values, sigma2, _: values * sigma2
        )

    def spectrum(self, params: Any, freq: Any) -> Array:
        """(N, F) the density f of the differenced series at frequencies (F,), in radians a step.

        f(w) is the sum of gamma(h) exp(-i h w) over all h, divided by 2 pi.
        """
        omega = checked_frequencies(freq)

        def compute(backend: Backend, shape: Array, rows: Array) -> Array:
            xp, density = backend.xp, self._spectrum(backend, shape, omega)[:, 0]
            at_zero = backend.array(omega % (2 * np.pi) == 0) * self._memory(shape)
            density = xp.where(at_zero > 0, np.inf, density * (at_zero == 0))
            return xp.where(xp.isfinite(self._acov(backend, shape, 1)[:, 0]), density, np.nan)

        return self._from_params(
            params,
            None,
            len(omega),
            compute,
            lambda values, sigma2, _: values * sigma2 / (2 * np.pi),
        )

    def simulate(self, params: Any, length: int, n: int | None = None, seed: Any = None) -> Array:
        """(N, length) exact draws from the stationary law, integrated from zeros if differenced.

        Args:
            params: (P,), or (N, P) for a series from each row.
            n: The number of series. Default: one for each row of ``params``.
            seed: A whole number or a NumPy ``Generator``. A series' draws depend on the seed, the
                length and its position alone, not on the back end, the chunks or ``n``.
        """
        length = whole_number(length, "length", 1, MAX_LENGTH)
        count, normals = None if n is None else whole_number(n, "n"), draws.Normals(seed)

        def compute(backend: Backend, shape: Array, rows: Array) -> Array:
            return self._draw(
                backend, shape, length, lambda width: backend.array(normals.of(rows, width))
            )

        def finish(values: Array, sigma2: Array, constant: Array) -> Array:
            levels = self._differencing.integrate(values * sigma2**0.5 + constant)
            return boxcox.inverse(levels, self._power)

        return self._from_params(params, count, length, compute, finish)

    def _from_params(
        self, params: Any, count: int | None, width: int, compute: Any, finish: Any
    ) -> Array:
        """(N, width) from ``finish(compute(backend, shape, rows), sigma2, constant)``."""
        names = ("const",) * self._has_constant + self._shape_names + ("sigma2",)
        coefficients, shape, sigma2 = self._split(per_series(params, names, count))
        sigma2 = np.where(sigma2 >= 0, sigma2, np.nan)[:, None]

        def task(backend: Backend, rows: Array) -> Array:
            values = compute(backend, backend.array(shape[rows]), rows)
            constant = coefficients[rows].sum(axis=1, keepdims=True)
            return finish(values, backend.array(sigma2[rows]), backend.array(constant))

        footprint = Footprint(20 * (width + self._reach), 100 * (width + self._reach))
        return plain.generate(
            task,
            params,
            (len(shape), width),
            footprint,
            plain.OUTSIDE,
        )

    def _draw(
        self, backend: Backend, shape: Array, length: int, normals: sampling.Normals
    ) -> Array:
        """(n, length) at sigma2 = 1."""
        acov = self._acov(backend, shape, sampling.convenient_lags(length))[:, 0]
        return sampling.draw(backend, acov[..., None, None], length, normals)[..., 0]

    def _errors(self, chunk: Chunk, design: Design) -> Errors:
        """For the method "exact"."""
        return ToeplitzErrors(self, chunk, design)

    def _most_gaps(self, method: Method) -> float:
        return 0 if method.is_spectral else MAX_TOEPLITZ_GAPS

    def _needs_equal_lengths(self, method: Method) -> bool:
        return True

    def _footprint(self, data: Dataset, method: Method, length: int, gaps: int) -> Footprint:
        size, searches = len(self._shape_names) + 1, len(self._further_starts()) + 1
        columns = len(data.exog_names) + 1
        if method.name == "whittle":
            return Footprint(8 * length * columns + 4 * searches * size**2, 20 * size * length)
        if method.name == "debiased":
            each = Footprint(6 * size * (length + self._reach), 100 * size * length)
        else:
            each = toeplitz_footprint(length + self._reach, size + columns, gaps)
        return Footprint(each.doubles * searches + 8 * length * columns, each.operations)

    def _evaluations(self, method: Method) -> int:
        return 5 + 3 * len(self._shape_names) * len(self._further_starts())

    def _bind(self, chunk: Chunk, method: Method) -> Likelihood:
        design = prepare(chunk, self._differencing, self._has_constant)
        if method.is_spectral:
            return WhittleLikelihood(
                self, chunk, design, WhittleErrors(self, chunk.backend, design, method)
            )
        errors = (
            self._errors(chunk, design)
            if method.name == "exact"
            else ToeplitzErrors(self, chunk, design)
        )
        return RegressionLikelihood(self, chunk, design, errors)

    def _by_frequency(self, chunk: Chunk, method: Method, params: Array) -> dict[str, Array]:
        likelihood = self._bind(chunk, method)
        assert isinstance(likelihood, WhittleLikelihood)
        return likelihood.by_frequency(params)

    def _screen(self, data: Dataset, method: Method, estimating: bool) -> tuple[Array, Array]:
        degree = self._differencing.degree
        nobs = np.maximum(data.panel.survey.observed - degree, 0)
        too_short = nobs < (max(len(self._param_names(data)), 3 - degree) if estimating else 1)
        if method.is_spectral:
            first, last = band_range(nobs, method.band)
            too_short |= last - first < len(self._shape_names) * estimating
        return data.panel.screen(too_short, self._most_gaps(method)), nobs

    def _param_names(self, data: Dataset) -> tuple[str, ...]:
        before = ("const",) * self._has_constant
        return self._scalar_names(data, before + data.exog_names + self._shape_names + ("sigma2",))

    def _spectral_method(self, method: Method) -> Method:
        return method if method.is_spectral else Method("whittle")

    @property
    def _season(self) -> int:
        return self._differencing.period

    def _fitted_lags(self) -> int:
        return len(self._shape_names)

    def _state_size(self, data: Dataset) -> Array | int:
        return data.panel.series.length

    def _predictor(self, chunk: Chunk, method: Method, params: Array, drift: Array) -> Predictor:
        return ToeplitzPredictor(self, chunk, params, drift)
