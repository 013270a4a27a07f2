"""Toeplitz and Whittle likelihoods, for every stationary model."""

import functools

import numpy as np
import pytest
from scipy import linalg, signal, special

import gputs
from gputs import ARFIMA, ARIMA, FGN, Stationary, Status
from gputs._models.regression.whittle import WhittleLikelihood
from gputs._models.spelling import parse_model
from tests import oracles
from tests.oracles import assert_close, assert_same, dense_regression, numerical_gradient

cpu_only = pytest.mark.parametrize("backend", ["cpu"], indirect=True)


def matern(params, lags):
    scaled = np.sqrt(3) * lags / params[:, :1]
    return (1 + scaled) * np.exp(-scaled) + params[:, 1:] * (lags == 0)


def fgn_acov(hurst, count):
    return np.diff(abs(np.arange(-1.0, count + 1)) ** (2 * hurst), 2) / 2


MATERN = Stationary(matern, {"range": (0.2, 200), "nugget": (0, 3)})
SEASONAL = ARIMA((1, 0, 1), (1, 0, 0, 4))
# Each model, a shape, and its autocovariances found another way.
CASES = {
    "arfima": (
        ARFIMA(2, 1),
        [0.3, 0.5, -0.3, 0.4],
        lambda s, n: oracles.arfima_acov(s[0], s[1:3], s[3:], n),
    ),
    "antipersistent": (ARFIMA(), [-0.3], lambda s, n: oracles.fractional_acov(s[0], n)),
    "fgn": (FGN(), [0.8], lambda s, n: fgn_acov(s[0], n)),
    "matern": (MATERN, [4, 0.2], lambda s, n: matern(np.array([s]), np.arange(n))[0]),
    "arima": (
        SEASONAL,
        [0.5, 0.3, 0.4],
        lambda s, n: oracles.arma_acov(*oracles.polynomials(SEASONAL, np.r_[s, 1])[:2], n),
    ),
}
every_case = pytest.mark.parametrize(("model", "shape", "acov"), CASES.values(), ids=CASES)


def draw(rng, acov, count=1):
    return rng.standard_normal((count, len(acov))) @ linalg.cholesky(linalg.toeplitz(acov))


@every_case
@pytest.mark.parametrize("gaps", [False, True])
def test_exact_likelihood_score_and_forecasts_equal_dense_cholesky(
    backend, rng, model, shape, acov, gaps
):
    params, x = np.r_[3, -1, shape, 2], rng.standard_normal(72)
    y = draw(rng, 2 * acov(shape, 60))[0] + 3 - x[:60]
    y[[1, 20, 21]] = np.nan if gaps else y[[1, 20, 21]]
    method = "exact" if gaps else "levinson"

    def dense(at, length=60, horizon=0):
        known = at[0] + at[1] * x[: length + horizon]
        u = np.r_[y[:length], [np.nan] * horizon] - known
        loglike, mean, stderr = dense_regression(at[-1] * acov(at[2:-1], len(u)), np.ones(1), 0, u)
        return loglike, mean[len(mean) - horizon :] + known[length:], stderr[len(mean) - horizon :]

    assert_close(model.autocovariance(np.delete(params, 1), 59)[0], 2 * acov(shape, 60))
    assert_close(model.loglike(y, params, method, x[:60]), dense(params)[0])
    assert_close(
        model.score(y, params, method, x[:60])[0],
        numerical_gradient(lambda at: dense(at)[0], params),
        1e-6,
    )
    fit = model.fit(y, x[:60], method, start=params, tol=1e9)
    forecast, (loglike, mean, stderr) = (
        fit.forecast(12, exog=x[60:]),
        dense(fit.params[0], horizon=12),
    )
    assert_close(fit.loglike, loglike)
    assert_close(forecast.mean[0], mean)
    assert_close(forecast.stderr[0], stderr)
    assert_close(
        fit.fitted[0, [2, 22, 59]], [dense(fit.params[0], t, 1)[1][0] for t in (2, 22, 59)]
    )
    assert np.isnan(fit.residuals[0]).tolist() == np.isnan(y).tolist()


@pytest.mark.parametrize(
    "ar",
    [[0, 0], [1.6, -0.64], [0.9999], [-0.9999], [1.998, -0.998001], [1.4, -0.9995], [0.5, 0]],
    ids=["zero", "repeated", "near 1", "near -1", "repeated near 1", "complex", "one zero"],
)
@pytest.mark.parametrize("d", [-0.45, 0, 0.3, 0.49])
def test_arfima_autocovariances_for_awkward_roots(backend, ar, d):
    got = ARFIMA(len(ar), 1, constant=False).autocovariance([d, *ar, 0.4, 1], 30)[0]
    assert_close(got, oracles.arfima_acov(d, ar, [0.4], 31, terms=300_000), 1e-8 if d < 0 else 1e-9)


@pytest.mark.parametrize(
    ("model", "shape", "acov"), [each for each in CASES.values() if each[0] is not MATERN]
)
def test_the_spectrum_is_the_transform_of_the_autocovariances(backend, model, shape, acov):
    nodes, weights = special.roots_legendre(300)
    u = (nodes + 1) / 2  # w = pi u^10 flattens the pole at 0.
    omega, weights = np.pi * u**10, weights * 5 * np.pi * u**9
    density = model.spectrum([0, *shape, 2], omega)[0]
    assert_close(
        2 * (density * weights) @ np.cos(omega[:, None] * np.arange(4)), 2 * acov(shape, 4)
    )
    assert_close(
        model.spectrum([0, *shape, 2], [-1, 1 + 2 * np.pi]), model.spectrum([0, *shape, 2], 1)
    )


def test_the_spectrum_at_zero_is_its_limit(backend):
    assert ARFIMA().spectrum([[0, 0.01, 1], [0, -0.01, 1]], 0).tolist() == [[np.inf], [0]]
    assert_close(FGN().spectrum([0, 0.5, 1], 0), 1 / (2 * np.pi))


@cpu_only
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize("method", ["exact", "whittle", "debiased"])
@pytest.mark.parametrize("model", [ARFIMA(1, 1), ARFIMA(2, 1), ARIMA((4, 0, 1))], ids=str)
def test_fits_far_from_stationarity_can_still_forecast(backend, rng, m3, model, method):
    steps = np.arange(100.0)
    series = [
        steps,
        steps**2,
        np.exp(steps / 10),
        np.sin(0.7 * steps),
        rng.standard_normal(100).cumsum().cumsum(),
    ]
    fit = model.fit(series + m3[::12], method=method)
    assert fit.ok.mean() > 0.97
    assert np.isfinite(fit.forecast(18).upper[95][fit.ok]).all()


def whittle_formula(model, acov, y, params, method, band, taper):
    """The sum over j = 1 .. T - 1, with the expected periodogram as a quadratic form."""
    length = len(y)
    h = np.ones(length) if taper is None else signal.get_window(taper, length)
    omega = 2 * np.pi * np.arange(1, length) / length
    waves = np.exp(-1j * omega[:, None] * np.arange(length)) * h / np.sqrt(h @ h)
    if method == "whittle":
        spectrum = 2 * np.pi * model.spectrum(params, omega)[0]
    else:
        spectrum = (
            params[-1]
            * ((waves @ linalg.toeplitz(acov(params[1:-1], length))) * waves.conj())
            .sum(axis=1)
            .real
        )
    terms = np.log(2 * np.pi * spectrum) + abs(waves @ (y - y.mean())) ** 2 / spectrum
    size, (low, high) = np.minimum(omega, 2 * np.pi - omega), band or (0, 4)
    return -terms[(low - 1e-9 < size) & (size < high + 1e-9)].sum() / 2


@every_case
@pytest.mark.parametrize("method", ["whittle", "debiased"])
@pytest.mark.parametrize(
    ("length", "band", "taper"),
    [(48, None, None), (47, None, "hann"), (48, (np.pi / 8, np.pi / 2), None)],
)
def test_whittle_likelihoods_equal_their_formula(
    backend, rng, model, shape, acov, method, length, band, taper
):
    if method not in model.methods:
        pytest.skip("no closed-form spectrum")
    params, x, options = (
        np.r_[3, -1, shape, 2],
        rng.standard_normal(length),
        {"band": band, "taper": taper},
    )
    y = draw(rng, 2 * acov(shape, length))[0] + 3 - x

    def direct(at):
        return whittle_formula(model, acov, y - at[1] * x, np.delete(at, 1), method, band, taper)

    assert_close(model.loglike(y, params, method, x, **options), direct(params))
    assert_close(
        model.score(y, params, method, x, **options)[0], numerical_gradient(direct, params), 1e-6
    )


@pytest.mark.filterwarnings("ignore:.*consider differencing")
@every_case
@pytest.mark.slow_on_numpy
def test_every_method_finds_its_optimum_and_forecasts_exactly(backend, rng, model, shape, acov):
    y = draw(rng, 2 * acov(shape, 150), 2) + 3
    for method in model.methods:
        fit = model.fit(y, method=method)
        assert (fit.method, fit.ok.all()) == (method, True)
        assert_close(fit.loglike, model.loglike(y, fit.params, method))
        assert (fit.loglike > model.loglike(y, [3, *shape, 2], method)).all()
        inner = fit.status == Status.OK
        assert inner.any()
        assert_close((model.score(y, fit.params, method) * fit.stderr)[inner], 0, 0.02, scale=1)
        full = fit.params[0, -1] * acov(fit.params[0, 1:-1], 152)
        assert_close(
            fit.forecast(2).mean[0],
            fit["const"][0]
            + dense_regression(full, np.ones(1), 0, np.r_[y[0] - fit["const"][0], np.nan, np.nan])[
                1
            ],
            1e-7,
        )
        if method in ("whittle", "debiased"):
            assert_close(fit["const"], y.mean(axis=1))
            assert_close(fit.stderr[0, 0], np.sqrt(linalg.toeplitz(full[:150]).mean()), 1e-7)
            assert_close(fit.by_frequency().loglike.sum(axis=1), fit.loglike)


def test_levinson_gives_the_filters_fit_and_covariances(backend, rng):
    model, x = ARIMA((1, 1, 1), constant=True), rng.standard_normal(100)
    y = oracles.simulate_arima(rng, model, [0.3, 0.6, 0.3, 1], 2, 100) + x
    by_filter, by_toeplitz = (
        model.fit(y, x, method, tol=1e-12) for method in ("exact", "levinson")
    )
    assert_close(by_toeplitz.params, by_filter.params, 1e-6)
    for kind in ("hessian", "opg", "sandwich"):
        assert_close(by_toeplitz.cov_params(kind), by_filter.cov_params(kind), 1e-4)


@cpu_only
@pytest.mark.parametrize(
    ("model", "truth", "options"),
    [
        (ARIMA((1, 0, 1)), [1, 0.6, 0.3, 2], {"method": "whittle"}),
        (ARIMA((1, 0, 1)), [1, 0.6, 0.3, 2], {"method": "whittle", "taper": "hann"}),
        (ARIMA((1, 0, 0)), [1, 0.7, 2], {"method": "debiased", "taper": "hann", "band": (0, 2)}),
        (ARFIMA(constant=False), [0.3, 2], {"method": "exact"}),
        (FGN(constant=False), [0.7, 2], {"method": "whittle"}),
    ],
    ids=str,
)
def test_intervals_cover_with_any_taper(backend, model, truth, options):
    fit = model.fit(
        model.simulate(truth, 1024, 300 if options["method"] == "exact" else 1500, seed=5),
        **options,
    )
    for kind in ("hessian", "opg", "sandwich"):
        stderr = np.sqrt(np.einsum("nii->ni", fit.cov_params(kind)))
        assert_close(
            (abs(fit.params - truth) < 1.96 * stderr).mean(axis=0),
            0.95,
            1.2 / np.sqrt(len(fit)),
            scale=1,
        )


@pytest.mark.parametrize("model", [ARFIMA(), FGN()], ids=str)
def test_a_random_walk_is_on_the_boundary(backend, rng, model):
    with pytest.warns(gputs.SeriesWarning, match=r"1 of 2 .*consider differencing"):
        fit = model.fit([rng.standard_normal(400).cumsum(), rng.standard_normal(400)])
    assert fit.status.tolist() == [Status.BOUNDARY, Status.OK]
    assert np.isnan(fit.stderr[:, 1]).tolist() == [True, False]
    assert np.isfinite(fit.forecast(3).upper[95]).all()


@pytest.mark.parametrize("method", ["whittle", "debiased", "levinson"])
def test_hard_series_under_the_other_methods(backend, rng, method):
    y = rng.standard_normal(50)
    series = [
        y,
        np.r_[y[:9], np.nan, y[9:]],
        np.full(50, 4.5),
        y[:2],
        np.r_[y, np.inf],
        y * 1e-9 + 1e-3,
        np.eye(50)[9],
        np.arange(50) % 2,
    ]
    with pytest.warns(gputs.SeriesWarning, match=r"missing values.*method='exact'.*ids 1"):
        fit = ARIMA((1, 0, 0)).fit(series, method=method)
    assert fit.status[:6].tolist() == [
        Status.OK,
        Status.GAPS,
        Status.CONSTANT,
        Status.TOO_SHORT,
        Status.NOT_FINITE,
        Status.OK,
    ]
    assert np.isfinite(fit.forecast(2).upper[95]).all(axis=1).tolist() == fit.ok.tolist()
    assert fit.ok[6:].all()
    assert_close(fit["ar.L1"][5], fit["ar.L1"][0], 1e-6)
    assert_same(fit.params[:1], ARIMA((1, 0, 0)).fit(y, method=method).params)


def test_the_split_by_frequency_shows_a_missed_cycle(backend, rng):
    y = signal.lfilter([1], [1, -0.5], rng.standard_normal((2, 800)))
    y[1] += np.cos(2 * np.arange(800))
    bands = ARIMA((1, 0, 0)).fit(y).by_frequency().bands(8)
    assert_close(bands.ratio[0], 1, 0.45)
    assert (bands.ratio[1].argmax(), bands.ratio[1].max() > 2, bands.count.sum()) == (5, True, 800)
    banded = ARIMA((1, 0, 0)).fit(y, method="whittle", band=(0, 1.5))
    assert_close(np.nansum(banded.by_frequency().loglike, axis=1), banded.loglike)


@pytest.mark.parametrize(
    "text", ["arfima(1,0)", "arfima(0,2,constant=false)", "fgn", "fgn(constant=false)"]
)
def test_spellings(text):
    assert str(parse_model(text)) == text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FGN().fit(np.arange(9), taper="hann"), "band and taper are for"),
        (lambda: FGN().fit(np.arange(9), method="whittle", band=(2, 1)), "band must be"),
        (lambda: MATERN.fit(np.arange(9), method="whittle"), "method must be"),
        (lambda: Stationary(matern, {"range": (1, np.inf)}), "bounds of range"),
        (
            lambda: Stationary(lambda p, lags: lags, {"a": (0, 1)}).fit(np.arange(9)),
            r"must return \(N, L\)",
        ),
        (lambda: FGN().simulate([0, 0.5], 9), "const, hurst, sigma2"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("model", [ARFIMA(), ARIMA((1, 0, 0))], ids=repr)
@pytest.mark.parametrize("gaps", [[], [7, 30]])
def test_reml_maximises_the_likelihood_of_the_contrasts(backend, rng, model, gaps):
    x = np.column_stack([np.linspace(0, 1, 60), rng.standard_normal(60)])
    y = model.simulate([2, 0.25, 1], 60, seed=4)[0] + x @ [3, 1]
    y[gaps] = np.nan
    seen = ~np.isnan(y)
    design = np.column_stack([np.ones(60), x])[seen]
    contrasts = linalg.null_space(design.T)

    def covariance(shape, sigma2):
        if isinstance(model, ARFIMA):
            acov = oracles.fractional_acov(shape, 60)
        else:
            acov = oracles.arma_acov([1, -shape], [1], 60)
        return linalg.toeplitz(sigma2 * acov)[np.ix_(seen, seen)]

    def loglike(point):
        of_contrasts = contrasts.T @ covariance(*point) @ contrasts
        return oracles.gaussian_loglike(of_contrasts, contrasts.T @ y[seen])

    fit = model.fit(y, exog=x, method="reml")
    point = fit.params[0, 3:]
    assert_close(fit.loglike[0], loglike(point), 1e-7)
    assert_close(numerical_gradient(loglike, point), 0, 1e-2, scale=1)
    weighted = np.linalg.solve(covariance(*point), design).T
    assert_close(fit.params[0, :3], np.linalg.solve(weighted @ design, weighted @ y[seen]), 1e-3)
    assert_close(fit.stderr[0, :3], np.diag(np.linalg.inv(weighted @ design)) ** 0.5, 0.1)


@pytest.mark.parametrize(
    "model", [ARFIMA(), ARFIMA(1, 1), FGN(), ARIMA((1, 1, 1), (0, 0, 1, 4))], ids=repr
)
@pytest.mark.parametrize("band", [None, (0.3, 2.5)])
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_whittle_fits_of_unequal_lengths_share_a_chunk_and_equal_those_alone(
    backend, rng, model, band, monkeypatch
):
    whole = ARFIMA().simulate([1, 0.2, 1], 120, 7, seed=5)
    series = [y[:steps] for y, steps in zip(whole, [97, 120, 101, 97, 88, 110, 119], strict=True)]
    x = [rng.standard_normal((len(y), int(band is not None))) for y in series]
    fit = functools.partial(model.fit, method="whittle", band=band)
    alone = [fit([y], exog=[own] if band else None) for y, own in zip(series, x, strict=True)]
    chunks = []
    estimate = WhittleLikelihood.estimate
    monkeypatch.setattr(WhittleLikelihood, "estimate", lambda *a: chunks.append(1) or estimate(*a))
    with gputs.config(threads=1):
        together = fit(series, exog=x if band else None)
    assert len(chunks) == 1
    for name in "params", "loglike", "stderr":
        assert_same(getattr(together, name), np.concatenate([getattr(f, name) for f in alone]))
