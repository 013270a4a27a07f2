"""Trends, signals and smoothers, against statsmodels and dense algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, signal

import gputs
from gputs import SeriesWarning, filters, nonparametric, spectral
from tests.oracles import assert_close, assert_same


@pytest.fixture(scope="module")
def gdp():
    return np.log(sm.datasets.macrodata.load_pandas().data.realgdp.to_numpy())


def test_hp_equals_statsmodels_and_bridges_gaps(backend, gdp):
    gappy = np.r_[np.nan, gdp[1:50], [np.nan] * 5, gdp[55:100]]
    found = filters.hp([gdp, gappy, 1e9 + gdp])
    assert_close(found.cycle[0], sm.tsa.filters.hpfilter(gdp)[0])
    assert_close(found.cycle[2], found.cycle[0], 1e-5)
    second = np.diff(np.eye(99), 2, axis=0)
    matrix = np.diag(np.isfinite(gappy[1:])) + 1600 * second.T @ second
    assert_close(found.trend[1, 1:100], np.linalg.solve(matrix, np.nan_to_num(gappy[1:])))
    assert_same(np.isfinite(found.cycle[1, :100]), np.isfinite(gappy))
    assert np.isnan(found.trend[1, [0, 100]]).all()
    steps = np.arange(len(gdp))
    assert_close(
        filters.hp(gdp, 1e20).trend[0], np.polyval(np.polyfit(steps, gdp, 1), steps), 1e-12
    )
    assert_same(filters.hp(np.stack([gdp, -gdp], 1)[None]).trend[0, :, 0], found.trend[0])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"robust": True}, {"robust": True}),
        (
            {"seasonal_window": 13, "seasonal_degree": 0, "trend_window": 31, "robust": True},
            {"seasonal": 13, "seasonal_deg": 0, "trend": 31, "robust": True},
        ),
    ],
)
def test_stl_equals_statsmodels(backend, m3, ours, theirs):
    series = [m3[700], m3[1000][:101]]
    found = filters.stl(series, 12, **ours)
    for n, y in enumerate(series):
        peer = sm.tsa.STL(y, 12, **theirs).fit()
        for part, expected in zip(
            vars(found).values(), (peer.trend, peer.seasonal, peer.resid), strict=True
        ):
            assert_close(part[n, : len(y)], expected, 1e-7, scale=y.max())


def test_stl_takes_its_season_from_dates_and_carries_on_through_gaps(backend, rng):
    trend, seasonal = 0.1 * np.arange(120), np.tile(3 * np.sin(np.arange(12) * np.pi / 6), 10)
    y = pd.Series(
        trend + seasonal + rng.normal(0, 0.1, 120), pd.date_range("2000", periods=120, freq="MS")
    )
    y.iloc[[5, 90, *range(40, 60)]] = np.nan
    y.iloc[20] += 30
    found = filters.stl(y, robust=True, seasonal_window=11)
    assert abs(found.trend - trend).max() < 0.3
    assert abs(found.seasonal - seasonal).max() < 0.4
    assert_same(np.isnan(found.remainder[0]), y.isna())
    with pytest.raises(ValueError, match="season is needed"):
        filters.stl(y.to_numpy())


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("seasonal", [None, (0, 0, 1, 4)])
def test_the_beveridge_nelson_trend_is_the_distant_forecast(backend, gdp, has_gaps, seasonal):
    y = gdp[:90].copy()
    y[30:32] = np.nan if has_gaps else y[30:32]
    fit = gputs.ARIMA((1, 1, 1), seasonal, constant=True).fit(y)
    found = filters.beveridge_nelson(fit)
    for t in (3, 32, 89):
        distant = fit.apply(y[: t + 1]).forecast(400).mean[0, -1] - 400 * fit["const"][0]
        assert_close(found.cycle[0, t], y[t] - distant, 1e-8, scale=1)
    assert_close((found.trend + found.cycle)[0, 40:], y[40:])
    with pytest.raises(ValueError, match="d = 1"):
        filters.beveridge_nelson(gputs.ARIMA((1, 0, 0)).fit(y))


def test_the_wiener_filter_solves_its_equations(backend, rng):
    x = signal.lfilter([1], [1, -0.6], rng.standard_normal((2, 3000)))
    y = 5 + signal.lfilter([0.5, 0, -1], [1], x) + rng.normal(0, 0.3, x.shape)
    weights = filters.wiener(y, x, 4)
    assert_close(weights, [0.5, 0, -1, 0, 0], 0.03)
    padded = linalg.convolution_matrix(x[1] - x[1].mean(), 5)
    assert_close(weights[1], np.linalg.lstsq(padded, np.r_[y[1] - y[1].mean(), [0] * 4])[0])


def test_the_factor_of_a_spectrum_is_the_invertible_one(backend):
    omega = np.linspace(0, np.pi, 257)
    density = gputs.ARIMA((1, 0, 1)).spectrum([0, 0.6, 0.5, 4], omega)
    flipped = abs((1 + 2 * np.exp(-1j * omega)) / (1 - 0.6 * np.exp(-1j * omega))) ** 2 / (
        2 * np.pi
    )
    with pytest.warns(SeriesWarning, match="not positive"):
        found = spectral.factorize([density[0], flipped, flipped * np.sign(omega)])
    assert_close(found[:2], 2 * signal.lfilter([1, 0.5], [1, -0.6], np.eye(1, 257)[0]))
    assert np.isnan(found[2]).all()
    y = gputs.ARIMA((1, 0, 0)).simulate([0, 0.7, 1], 2001, 2, seed=0)
    estimated = spectral.factorize(spectral.autoregressive([y[0], y[1, :1500]]))
    assert_close(estimated[:, :4], 0.7 ** np.arange(4), 0.08)


def test_harmonics_reach_the_least_squares_optimum(backend, rng):
    steps = np.arange(200)

    def waves(t, mean, *rest):
        return mean + sum(a * np.cos(w * t + p) for a, w, p in np.reshape(rest, (-1, 3)))

    truth = [7, 3, 0.9, 1, 1, 0.25, -2]
    y = waves(steps, *truth) + rng.normal(0, 0.5, 200)
    y[:9] = y[60:70] = np.nan
    found = spectral.harmonics(y, 2)
    expected, covariance = optimize.curve_fit(
        waves, steps, y, truth, nan_policy="omit", xtol=1e-14, ftol=1e-14
    )
    ours = np.column_stack([found.amplitude[0], found.freq[0], found.phase[0]]).ravel()
    assert_close([found.mean[0], *ours], expected, 1e-6)
    assert_close(found.stderr[0], np.sqrt(np.diag(covariance))[2::3], 1e-3)
    assert_close(found.residuals[0, 70:], (y - waves(steps, *expected))[70:], 1e-5)
    assert_close(spectral.harmonics(np.tile([1.0, 3], 20)).amplitude, 1)
    sunspots = sm.datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy()
    assert 10.9 < spectral.harmonics(sunspots).period[0, 0] < 11.1


def curved(rng, steps=300):
    x = rng.standard_t(5, steps)
    return np.sin(2 * x) + rng.normal(10, 0.3, steps), x


def test_a_density_equals_statsmodels(backend, rng):
    x = curved(rng)[1]
    at = np.linspace(x.min() - 1, x.max() + 3, 50)
    peer = sm.nonparametric.KDEUnivariate(x)
    peer.fit(fft=False)
    assert_close(nonparametric.bandwidth(x), peer.bw)
    found = nonparametric.density([np.r_[x[:9], np.nan, x[9:]], 1e6 + x], [at, 1e6 + at])
    np.testing.assert_allclose(found, [peer.evaluate(at)] * 2, rtol=1e-7)


@pytest.mark.parametrize(("degree", "kind"), [(0, "lc"), (1, "ll")])
def test_a_regression_equals_statsmodels(backend, rng, degree, kind):
    y, x = curved(rng)
    at = np.linspace(-3, 3, 40)
    peer = sm.nonparametric.KernelReg(y, x, "c", kind, [0.4])
    assert_close(nonparametric.regression(y, x, at, 0.4, degree)[0], peer.fit(at)[0])
    assert np.isfinite(nonparametric.regression(y, x, [-1e6, 1e6], 0.01, degree)).all()


@pytest.mark.parametrize("degree", [None, 0, 1])
def test_cross_validation_finds_the_best_score(backend, rng, degree):
    x = rng.uniform(-2, 2, 100) ** 3
    y = np.sin(x) + rng.normal(10, 0.3, 100)

    def loss(width):
        apart = x - x[:, None]
        weights = np.exp(-((apart / width) ** 2) / 2) * (1 - np.eye(len(x)))
        if degree is None:
            return -np.log(weights.sum(axis=1) / width).sum()
        fits = [np.polyfit(u, y, degree, w=w**0.5)[-1] for u, w in zip(apart, weights, strict=True)]
        return ((y - fits) ** 2).sum()

    arguments = (x, None, "cv") if degree is None else (y, x, "cv", degree)
    (width,) = nonparametric.bandwidth(*arguments)
    assert loss(width) < min(loss(width * each) for each in (0.8, 0.97, 1.03, 1.3, 3))


@pytest.mark.parametrize("degree", [0, 1])
def test_nearest_neighbours_and_autoregression(backend, rng, degree):
    y = rng.standard_normal(200)
    for t in range(1, 200):
        y[t] += 2 * np.sin(y[t - 1])
    found = nonparametric.regression(np.r_[np.nan, y], neighbours=15, degree=degree)[0]
    assert np.isnan(found[:2]).all()
    for t in (1, 50, 199):
        near = abs(y[:-1] - y[t - 1]).argsort()[:15]
        assert_close(found[t + 1], np.polyval(np.polyfit(y[near], y[near + 1], degree), y[t - 1]))


@pytest.mark.parametrize(
    "function",
    [
        lambda y: filters.hp(y).trend,
        lambda y: filters.stl(y, 4, robust=True).trend,
        lambda y: spectral.harmonics(y, 2).freq,
        lambda y: nonparametric.regression(y, bandwidth="cv"),
        lambda y: nonparametric.density(y, [0, 1]),
    ],
)
def test_a_series_does_not_depend_on_its_neighbours(backend, rng, function):
    good = rng.standard_normal(60)
    others = [good[:1], np.r_[good, np.inf], rng.standard_cauchy(60), rng.standard_cauchy(75)]
    with pytest.warns(SeriesWarning, match="too short.*infinite"):
        among = function([*others, good])
    alone = function(good)[0]
    assert_same(among[-1, : len(alone)], alone)
    assert np.isnan(among[:2]).all()


def test_tables_go_by_each_series_own_steps_and_by_labels(rng):
    months = pd.date_range("2000", periods=178, freq="MS")
    table = pd.DataFrame(rng.standard_normal((178, 2)).cumsum(axis=0), months, ["m", "q"])
    table["q"] = table.q[::3]
    alone = table.q.dropna()
    assert_close(filters.hp(table).cycle[1, ::3], filters.hp(alone).cycle[0])
    assert_close(filters.stl(table, 4).trend[1, ::3], filters.stl(alone).trend[0])
    assert_close(spectral.harmonics(table).freq[1], spectral.harmonics(alone).freq[0])
    widths = pd.Series({"q": 0.5, "m": 3.0})
    found = nonparametric.regression(table, at=table[["q", "m"]][-1:], bandwidth=widths)
    assert_close(found[1], nonparametric.regression(alone, at=alone[-1:], bandwidth=0.5)[0])
    with pytest.raises(ValueError, match="season is needed"):
        filters.stl(table)
