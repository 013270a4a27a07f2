"""Spectral estimates. On a back end, series are (n, k, T) and densities (n, k, k, F)."""

import functools
from collections.abc import Callable
from typing import Any, Literal, cast, get_args

import numpy as np

from gputs._arguments import number_between, one_of, whole_number
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._data.panel import as_record
from gputs._data.record import PanelRecord
from gputs._kernels.filtering import convolve
from gputs._numerics import fourier
from gputs._numerics.sample_moments import sample_autocovariance
from gputs._numerics.sums import running_sum, summed
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy
from gputs._spectral.result import Spectrum
from gputs._toeplitz.recursion import last_filters, yule_walker_orders

LagWindow = Literal["rectangular", "bartlett", "tukey_hanning", "parzen"]
# On [0, 1], from the centre to the edge.
LAG_WINDOWS: dict[str, Callable[[Array], Array]] = {
    "rectangular": np.ones_like,
    "bartlett": lambda u: 1 - u,
    "tukey_hanning": lambda u: (1 + np.cos(np.pi * u)) / 2,
    "parzen": lambda u: np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3),
}
Smoother = Literal["daniell", "modified_daniell", "bartlett", "tukey_hanning", "parzen"]
SMOOTHERS = get_args(Smoother)
WELCH_SEGMENT = 256


def _estimate(
    panel: PanelRecord,
    compute: Callable[[Backend, Array], tuple[Array, Any]],
    least: int = 2,
    size: Array | None = None,
    passes: float = 1,
) -> Spectrum:
    """``compute`` gives the density and its degrees of freedom, for transforms of ``size`` (N,)."""
    size = panel.series.length if size is None else size
    dof, variables = np.full(len(panel), np.nan), panel.trailing

    def task(backend: Backend, y: Array, rows: Array) -> dict[str, Array]:
        density, dof[rows] = compute(backend, y.transpose(0, 2, 1))
        return {
            "density": density.transpose(0, 3, 1, 2) if variables else density[:, 0, 0].real,
            "failed": ~backend.xp.isfinite(density[..., 0]).all(axis=(1, 2)),
        }

    shape = (int(size.max(initial=0)) // 2, *variables * 2)
    results = plain.over_series(
        panel,
        task,
        {"density": shape},
        lambda length: Footprint(12 * min(passes, 3) * length, 100 * passes * length),
        least=max(least, 2),
        complex_results=bool(variables),
        fills_rows=bool((size == size[:1]).all()),
    )
    return Spectrum(results["density"], np.where(np.isnan(dof), 0, size), dof, panel.ids.copy())


def _products(backend: Backend, y: Array, taper: Any) -> Array:
    """d d* / (2 pi T), (..., k, k, F), from (..., k, T)."""
    if y.shape[-2] == 1:
        return fourier.periodogram(backend, y, taper, 1 / (2 * np.pi))[..., None, :]
    dft = fourier.transform(backend, y, taper)
    return dft[..., None, :] * dft[..., None, :, :].conj() / (2 * np.pi * y.shape[-1])


@lazy
def periodogram(y: Any, taper: Any = None) -> Spectrum:
    """abs(DFT)^2 / (2 pi T) of each series less its mean, at w = 2 pi j / T for j = 1 .. T // 2.

    Args:
        taper: A window of ``scipy.signal.get_window``, such as "hann" or ("tukey", 0.2), or
            weights (T,). It is scaled so that its squares sum to T.
    """
    taper = fourier.checked_taper(taper)
    return _estimate(
        as_record(y),
        lambda backend, y: (_products(backend, y, taper), 2),
    )


def _smoothing_weights(window: str, width: int) -> Array:
    half = width // 2
    weights = np.ones(width)
    if window == "modified_daniell":
        weights[[0, -1]] = 0.5
    elif window != "daniell":
        weights = LAG_WINDOWS[window](abs(np.arange(-half, half + 1)) / (half + 1))
    return weights / weights.sum()


@lazy
def smooth(
    y: Any, window: Smoother = "daniell", width: int | None = None, taper: Any = None
) -> Spectrum:
    """The periodogram averaged over neighbouring frequencies, round the circle.

    As in R's ``spec.pgram``, the value at frequency 0 is replaced by the mean of its neighbours.

    Args:
        window: "daniell" (equal weights), "modified_daniell" (half weights at the ends),
            "bartlett", "tukey_hanning" or "parzen".
        width: An odd number of frequencies. Default: the odd number next to the square root of T.
        taper: As for :func:`periodogram`.
    """
    window, taper = one_of(window, "window", SMOOTHERS), fourier.checked_taper(taper)
    if width is not None and whole_number(width, "width", 1) % 2 == 0:
        raise ValueError(f"width must be odd, not {width}")

    def compute(backend: Backend, y: Array) -> tuple[Array, float]:
        xp, length = backend.xp, y.shape[2]
        weights = _smoothing_weights(window, width or int(np.sqrt(length)) | 1)
        raw = _products(backend, y, taper)
        j = np.arange(1 - len(weights) // 2, length // 2 + 1 + len(weights) // 2) % length
        extended = raw[..., np.maximum(np.minimum(j, length - j), 1) - 1]

        def averaged(values: Array) -> Array:
            rows = values.reshape(-1, len(j))
            return backend.run(
                convolve, y=rows, weights=backend.array(weights), U=length // 2
            ).reshape(raw.shape)

        density = averaged(extended.real)
        if y.shape[1] > 1:  # Negative frequencies have the conjugate.
            density = density + 1j * averaged(
                extended.imag * xp.asarray(np.sign(length - 2 * j) * (j > 0))
            )
        return density, 2 / (weights @ weights * fourier.taper_inflation(taper, length))

    return _estimate(as_record(y), compute, least=width or 2, passes=3)


@lazy
def lag_window(y: Any, window: LagWindow = "bartlett", lags: int | None = None) -> Spectrum:
    """The transform of the sample autocovariances, weighted by ``window(h / (lags + 1))``.

    Args:
        window: "rectangular", "bartlett", "tukey_hanning" or "parzen". Only "bartlett" and
            "parzen" keep the estimate from being negative.
        lags: The last lag with weight. Default: twice the square root of T.
    """
    weigh = LAG_WINDOWS[one_of(window, "window", LAG_WINDOWS)]
    lags = None if lags is None else whole_number(lags, "lags")

    def compute(backend: Backend, y: Array) -> tuple[Array, float]:
        length = y.shape[2]
        last = min(int(2 * np.sqrt(length)), length - 1) if lags is None else lags
        weights = weigh(np.arange(last + 1) / (last + 1))
        acov = sample_autocovariance(backend, y.transpose(0, 2, 1), last).transpose(0, 2, 3, 1)
        density = fourier.two_sided(backend, acov * backend.array(weights), length)[..., 1:]
        return density / (2 * np.pi), 2 * length / (2 * weights @ weights - 1)

    return _estimate(as_record(y), compute, least=(lags or 0) + 1, passes=3)


@lazy
def welch(y: Any, segment: int | None = None, taper: Any = "hann") -> Spectrum:
    """The mean periodogram of half-overlapping segments, at the segments' Fourier frequencies.

    Args:
        segment: Their length. Default: 256, or T if that is less, as in ``scipy.signal.welch``.
        taper: As for :func:`periodogram`, applied to each segment less its own mean.
    """
    panel, taper = as_record(y), fourier.checked_taper(taper)
    most = WELCH_SEGMENT if segment is None else whole_number(segment, "segment", 2)

    def compute(backend: Backend, y: Array) -> tuple[Array, float]:
        size = min(most, y.shape[2])
        step = size - size // 2
        starts = np.arange(0, y.shape[2] - size + 1, step)
        segments = y[:, :, starts[:, None] + np.arange(size)].transpose(2, 0, 1, 3)
        density = running_sum(_products(backend, segments, taper), axis=0)[-1] / len(starts)
        weights = fourier.taper_weights(taper, size)
        correlation = (weights[step:] @ weights[: size - step] / size) ** 2  # Of neighbouring ones.
        return density, 2 * len(starts) / (1 + 2 * correlation * (1 - 1 / len(starts)))

    return _estimate(
        panel, compute, least=segment or 2, size=np.minimum(panel.series.length, most), passes=3
    )


@functools.lru_cache(maxsize=16)
def _slepian_tapers(length: int, bandwidth: float, count: int) -> Array:
    from scipy.signal.windows import dpss

    return dpss(length, bandwidth, count)


@lazy
def multitaper(y: Any, bandwidth: float = 4) -> Spectrum:
    """The mean periodogram under the first 2 ``bandwidth`` - 1 Slepian tapers (Thomson 1982).

    ``bandwidth``, at least 1, is the half-width of the resolution, in Fourier frequencies.
    """
    count = int(2 * number_between(bandwidth, "bandwidth", 0, np.inf)) - 1
    if count < 1:
        raise ValueError(f"bandwidth must be at least 1, not {bandwidth}")

    def compute(backend: Backend, y: Array) -> tuple[Array, float]:
        tapers = _slepian_tapers(y.shape[2], bandwidth, count)
        summed = cast(Array, sum(_products(backend, y, each) for each in tapers))
        return summed / count, 2 * count

    return _estimate(as_record(y), compute, least=count + 2, passes=count)


# AIC misses weak lags and takes chance ones, so a chosen order's bands allow for this many more.
UNSURE_LAGS = 2


@lazy
def autoregressive(y: Any, p: int | None = None) -> Spectrum:
    """The spectrum of the autoregression that the Yule-Walker equations fit.

    Its intervals hold on average over the frequencies, and are too narrow at a sharp peak.

    Args:
        p: Its order. Default, as in R's ``spec.ar``: for each series, the best by AIC up to
            10 log10 T.
    """
    p = None if p is None else whole_number(p, "p")

    def compute(backend: Backend, y: Array) -> tuple[Array, Array]:
        xp, (count, k, length) = backend.xp, y.shape
        most = min(int(10 * np.log10(length)), (length - 1) // (k + 1)) if p is None else p
        acov = sample_autocovariance(backend, y.transpose(0, 2, 1), most)
        order, factored = yule_walker_orders(
            backend, acov, length, None if p is None else np.full(count, p)
        )
        kept = factored.reflections
        whitening = (
            factored.roots[xp.arange(count), 0, order][:, None] @ last_filters(backend, kept)[:, 0]
        )
        response = backend.fft.rfft(whitening, length, axis=1)[:, 1:]
        valid = xp.isfinite(response).all(axis=(2, 3), keepdims=True)
        transfer = (
            1 / response
            if k == 1
            else xp.where(valid, xp.linalg.inv(xp.where(valid, response, xp.eye(k))), np.nan)
        )
        density = summed(transfer[:, :, :, None] * transfer[:, :, None].conj(), axis=4) / (
            2 * np.pi
        )
        # The log-density has a variance of about 2 / T for each parameter of an equation.
        lags = to_host(order) + UNSURE_LAGS * (p is None)
        return density.transpose(0, 2, 3, 1), length / (lags * k + 1)

    return _estimate(as_record(y), compute, least=(p or 0) + 1, passes=5)
