"""Whittle's likelihood, and the debiased form of Sykulski and others (2019).

The regression is not in it: its coefficients are those of least squares, and their covariance
comes from the fitted autocovariances.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._kernels.arma_filters import Orders
from gputs._kernels.whittle import Family, frequency_grid, whittle_objective
from gputs._kernels.whittle_fits import add_sample_mean, whittle_descend, whittle_information
from gputs._models.regression.design import Design
from gputs._models.regression.likelihood import Errors, RegressionLikelihood
from gputs._models.regression.process import D_EDGE, Process
from gputs._models.regression.ragged_whittle import ragged_data
from gputs._numerics import fourier
from gputs._numerics.inference import CovarianceKind, inverse_information
from gputs._numerics.optimize import Descent, Stopping
from gputs._numerics.sums import summed
from gputs._protocol.method import Method, MethodName
from gputs._protocol.specification import (
    FrequencyTerms,
)
from gputs._running.passes import Chunk
from gputs._toeplitz.operators import Matrix


class WhittleErrors(Errors):
    """If the series have ``unequal`` lengths (n,), it serves only for a plain search."""

    def __init__(
        self,
        process: Process,
        backend: Backend,
        design: Design,
        method: Method,
        unequal: Array | None = None,
    ) -> None:
        self.process = process
        self.backend = backend
        self.design = design
        self.method = method
        self.length = design.whitened.shape[1]
        self.shapes = len(process.shape_names)
        self.debiased = method.name == "debiased"
        self.family = (
            {"family": Family.TABULATED, **vars(Orders())}
            if self.debiased
            else process.spectral_family()
        )
        first, last = fourier.band_range(self.length, method.band)
        self.band = slice(int(first) - 1, int(last))
        self.omega = fourier.fourier_frequencies(self.length)
        weights = np.where(self.omega < np.pi, 2.0, 1.0)  # w stands for -w too.
        self.terms = int(weights[self.band].sum())
        self.weights = backend.array(weights)
        period = self.family["period"]
        if unequal is None:
            grid = frequency_grid(self.omega[self.band], weights[self.band], period)
            periodogram = fourier.periodogram(backend, design.whitened, method.taper)
            self.arguments = self.family | {
                "grid": backend.array(grid[None]),
                "grid_of": backend.xp.empty(0, np.int64),
                "periodogram": backend.series(periodogram[:, self.band]),
            }
        else:
            data = ragged_data(backend, design.whitened, unequal, method.band, period)
            self.arguments = self.family | data.arguments
            self.own_terms = backend.array(data.terms)
            self.terms = None
        if not self.debiased:
            operations = 20 * (self.shapes + 1) * self.length
            self.descent = Descent(whittle_descend, self.arguments, operations)
        if self.debiased:
            taper = fourier.taper_weights(method.taper, self.length)
            overlap = np.fft.irfft(fourier.power(np.fft.rfft(taper, 2 * self.length)))
            self.lag_weights = backend.array(overlap[: self.length] / self.length)

    @cached_property
    def dft(self) -> Array:
        """The residuals' Fourier transform. It is made late, since a search does not need it."""
        return fourier.transform(self.backend, self.design.whitened, self.method.taper)

    def spectrum(self, shape: Array, searching: bool = False) -> Array:
        """Return what the periodogram is compared with, and its slopes: (n, 1 + S, T // 2)."""
        if not self.debiased:
            return self.process.spectrum(self.backend, shape, self.omega, slopes=True)
        table = self.process.acov(self.backend, shape, self.length, True, searching)
        return fourier.lag_sum(self.backend, table * self.lag_weights, self.length)[..., 1:]

    def residual_dft(self, points: Array) -> tuple[Array, Array]:
        """Return the transforms of the residuals (n, F) at these points, and of x (n, M, F)."""
        dft = self.dft
        x = self.design.x
        if not x.shape[1]:
            return dft, dft[:, None][:, :0]
        x = fourier.transform(self.backend, x, self.method.taper)
        return dft - summed(points[:, -x.shape[1] :, None] * x, axis=1), x

    def objective(
        self, points: Array, owner: Array, active: Array, fresh: bool, sigma2: Array | None = None
    ) -> Any:
        backend = self.backend
        xp = self.backend.xp
        shape = points[:, : self.shapes]
        arguments = self.arguments | {"sigma2": xp.empty(0)}
        table = xp.empty((len(active), 0, arguments["grid"].shape[2]))
        if self.debiased:
            table = self.spectrum(shape[active], sigma2 is None)[..., self.band]
        if sigma2 is not None:
            dft, x = self.residual_dft(points)
            arguments = arguments | {
                "sigma2": sigma2,
                "periodogram": fourier.power(dft[:, self.band]) / self.length,
            }
        value, gradient, information, estimate = backend.run(
            whittle_objective,
            params=shape,
            owner=owner,
            active=active,
            table=table,
            unconstrained=sigma2 is None,
            I=self.shapes * fresh,
            **arguments,
        )
        if sigma2 is None:
            return value, gradient, information, estimate

        by_coefficient = xp.zeros((len(points), points.shape[1] - self.shapes))
        if x.shape[1]:
            precision = self.weights / (
                self.spectrum(shape)[:, :1] * (self.length * sigma2)[:, None, None]
            )
            slopes = (precision * (dft[:, None].conj() * x).real)[..., self.band]
            by_coefficient[:, self.design.constant :] = -summed(
                xp.ascontiguousarray(slopes), axis=2
            )
        inside_space = xp.isfinite(self.process.acov(backend, shape, 1)[:, 0, 0])
        return (
            xp.where(inside_space, value, np.nan),
            xp.concatenate([gradient, by_coefficient], axis=1),
            information,
            estimate,
        )

    def ratio(self, points: Array, sigma2: Array) -> tuple[Array, Array]:
        """Return the periodogram over the fitted spectrum, and that spectrum with its slopes."""
        table = self.spectrum(points[:, : self.shapes]) * sigma2[:, None, None]
        return fourier.power(self.residual_dft(points)[0]) / (self.length * table[:, 0]), table

    def scores(self, points: Array, sigma2: Array) -> Array:
        """Each frequency counts as one observation."""
        xp = self.backend.xp
        ratio, table = self.ratio(points, sigma2)
        none = xp.zeros((len(ratio), points.shape[1] - self.shapes, ratio.shape[1]))
        slopes = xp.concatenate(
            [
                table[:, 1:] / table[:, :1],
                none,
                xp.ones(ratio[:, None].shape) / sigma2[:, None, None],
            ],
            axis=1,
        )
        return (slopes * (self.weights * (ratio - 1) / 2)[:, None])[..., self.band]


class WhittleLikelihood(RegressionLikelihood):
    errors: WhittleErrors

    def __init__(
        self, process: Process, chunk: Chunk, design: Design, errors: WhittleErrors
    ) -> None:
        super().__init__(process, chunk, design, errors)
        self.outside = design.origin.shape[1]

    def _plain_covariance(self, params: Array) -> Array:
        """Return the usual kind on the back end, for a fit with a spectrum and no regressors."""
        backend = self.backend
        errors = self.errors
        params = backend.array(params)
        information, held = backend.run(
            whittle_information,
            params=params,
            scale=self.design.scale,
            outside=self.outside,
            terms=errors.terms,
            memory_edge=D_EDGE,
            **errors.arguments,
        )
        covariance = inverse_information(backend, information, held)
        if errors.method.taper is not None:
            covariance *= fourier.taper_inflation(errors.method.taper, errors.length)
        if self.outside:
            acov = self.process.acov(backend, params[:, 1:-1], errors.length)[:, 0]
            backend.run(add_sample_mean, acov=acov, params=params, covariance=covariance)
        return covariance

    def covariance(self, params: Array, kind: CovarianceKind) -> Array:
        if kind == "hessian" and not (self.errors.debiased or self.design.x.shape[1]):
            return self._plain_covariance(params)
        backend = self.backend
        length = self.errors.length
        outside = self.outside
        covariance = super().covariance(params, kind)
        covariance = covariance * fourier.taper_inflation(self.errors.method.taper, length)
        if not outside:
            return covariance
        points, sigma2 = self._working(params)
        acov = self.process.acov(backend, points[:, : self.shapes], length)[:, 0] * sigma2[:, None]
        x = self.design.regressors(backend.xp.arange(len(params)))
        spread = Matrix(backend, acov[..., None, None]).times(x[:, :, None])[:, :, 0]
        working = to_host(backend.xp.ascontiguousarray(spread) @ x.transpose(0, 2, 1)) / length**2
        to_natural = np.linalg.inv(self.design.host.basis)
        # Under Gaussian errors the coefficients are uncorrelated with the other estimates.
        unrelated = np.einsum("nii->ni", covariance)[:, None] * 0
        covariance[:, :outside] = unrelated
        covariance[:, :, :outside] = unrelated.transpose(0, 2, 1)
        covariance[:, :outside, :outside] = to_natural @ working @ to_natural.transpose(0, 2, 1)
        return covariance

    def by_frequency(self, params: Array) -> FrequencyTerms:
        xp = self.backend.xp
        errors = self.errors
        ratio, table = errors.ratio(*self._working(params))
        spectrum = table[:, 0] * self.design.scale[:, None] ** 2
        terms = xp.full(ratio.shape, np.nan)
        terms[:, errors.band] = (errors.weights * (xp.log(2 * np.pi * spectrum) + ratio) / -2)[
            :, errors.band
        ]
        return FrequencyTerms(terms, ratio, spectrum / (2 * np.pi))


def whittle_start(
    process: Process, backend: Backend, design: Design, first: Array, method: MethodName
) -> Array:
    """Return Whittle's estimates (n, S) from the rough ones, as an exact search's start."""
    if design.whitened.shape[1] < 2:
        return first
    errors = WhittleErrors(process, backend, design, Method(method))
    rough = Stopping(50, 1e-3)
    searches = process.search(
        backend, errors.objective, errors.descent, backend.array(first), rough
    )
    # Whittle's optimum can be on a bound, where the exact likelihood is poor or cannot be computed.
    lower, upper = process.bounds()
    margin = 0.02 * np.where(np.isfinite(upper - lower), upper - lower, 0)
    return np.clip(
        searches.minima().point, np.maximum(lower + margin, -3), np.minimum(upper - margin, 3)
    )
