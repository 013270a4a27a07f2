"""By simulation: every test rejects a true model at its level, and every interval covers."""

import numpy as np
import pytest

import gputs
from gputs import spectral, stats

pytestmark = [
    pytest.mark.parametrize("backend", ["cpu"], indirect=True),
    pytest.mark.filterwarnings("ignore::gputs.SeriesWarning"),
]
slow = pytest.mark.slow

COUNT = 1000
SYSTEM = [1, 2, 0.5, 0.1, 0.2, 0.3, 1, 0.8, 0.6]
FAMILIES = {
    "arma": (gputs.ARIMA((1, 0, 1)), [5, 0.8, 0.3, 2]),
    "airline": (gputs.ARIMA((0, 1, 1), (0, 1, 1, 12)), [-0.4, -0.6, 2]),
    "naive": (gputs.SeasonalNaive(4, drift=True), [0.3, 2]),
    "arfima": (gputs.ARFIMA(), [1, 0.2, 2]),
    "fgn": (gputs.FGN(), [1, 0.7, 2]),
    "level": (gputs.UnobservedComponents(), [1, 0.5]),
    "garch": (gputs.GARCH(), [0.05, 0.1, 0.15, 0.75]),
    "t garch": (gputs.GARCH(dist="t"), [0.05, 0.1, 0.15, 0.75, 7]),
    "egarch": (gputs.EGARCH(1, 1, 1), [0.05, 0.01, 0.25, -0.1, 0.9]),
    "var": (gputs.VAR(1), SYSTEM),
    "varma": (gputs.VARMA(0, 1), SYSTEM),
    "factor": (gputs.DynamicFactor(), [0, 0, 0, 0, 1, 0.8, 0.6, 1.2, 0.7, 0.5, 0.6, 0.7, 0.8]),
}
QUICK = ("airline", "level")
every_family = pytest.mark.parametrize(
    "family", [pytest.param(name, marks=() if name in QUICK else slow) for name in FAMILIES]
)
gaps_or_not = pytest.mark.parametrize("missing", [0, 0.1])


def simulated(family, rng, missing=0, ahead=0):
    """The fit, the whole of the series that it saw some of, and their next values."""
    model, params = FAMILIES[family]
    steps = 1500 if "garch" in family else 300
    truth = gputs.ARIMA((0, 0, 0), (0, 1, 0, 4), constant=True) if family == "naive" else model
    whole = truth.simulate(params, steps + ahead, COUNT, seed=1)
    y = whole[:, :steps].copy()
    y[:, 20:-1][rng.random(y[:, 20:-1].shape) < missing] = np.nan
    options = {"method": "exact"} if family == "var" and missing else {}
    fit = model.fit(y, **options)
    assert fit.ok.mean() > 0.98
    return fit, whole[:, :steps], whole[:, steps:]


def assert_share(happened, least, most):
    assert least <= np.mean(happened) <= most


def assert_size(pvalues, least=0.025, most=0.08):
    assert np.isfinite(pvalues).mean() > 0.98
    assert_share(np.asarray(pvalues) < 0.05, least, most)


def assert_covers(error, stderr, least=0.92, most=0.975):
    assert_share(abs(error) < 1.96 * stderr, least, most)


@every_family
@gaps_or_not
def test_diagnostics_hold_their_size(backend, rng, family, missing):
    table = simulated(family, rng, missing)[0].diagnostics()
    columns = [name for name in table if name.endswith(".pvalue")]
    assert columns
    for name in columns:
        # A fitted variance or tail takes up some of what these two would measure.
        is_cautious = "garch" in family and not name.startswith("ljung")
        assert_size(table[name], 0 if is_cautious else 0.02, 0.09)


@every_family
@gaps_or_not
def test_forecast_intervals_cover(backend, rng, family, missing):
    fit, _, future = simulated(family, rng, missing, ahead=6)
    forecast = fit.forecast(6)
    assert_covers(forecast.mean - future, forecast.stderr)


@every_family
def test_intervals_for_missing_values_cover(backend, rng, family):
    fit, whole, _ = simulated(family, rng, 0.05)
    is_gap = fit.smoothed.stderr > 0
    assert_covers((fit.smoothed.mean - whole)[is_gap], fit.smoothed.stderr[is_gap])


@slow
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "naive"])
def test_intervals_for_parameters_cover(backend, rng, family):
    fit = simulated(family, rng)[0]
    for column, true in enumerate(FAMILIES[family][1]):
        # A mean's error under long memory rests on an estimate of that memory, which is biased.
        least = 0.85 if family in ("arfima", "fgn") and column == 0 else 0.9
        assert_covers(fit.params[:, column] - true, fit.stderr[:, column], least, 0.98)


@slow
@pytest.mark.parametrize("family", ["garch", "t garch", "egarch"])
def test_the_value_at_risk_is_breached_at_its_level(backend, rng, family):
    fit, _, future = simulated(family, rng, ahead=1)
    assert_share(future < -fit.value_at_risk(95).reshape(-1, 1), 0.03, 0.07)


@pytest.mark.parametrize("test", [stats.ljung_box, stats.arch_lm])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_tests_of_white_noise_hold_their_size(backend, rng, test, missing):
    y = rng.standard_normal((4000, 400))
    y[rng.random(y.shape) < missing] = np.nan
    assert_size(test(y).pvalue, 0.035, 0.07)


@slow
def test_other_tests_hold_their_size(backend, rng):
    noise = rng.standard_normal((4000, 400))
    assert_size(stats.fisher_g(noise).pvalue)
    for regression in "c", "ct":
        assert_size(stats.adf(noise.cumsum(axis=1), regression).pvalue)
        assert_size(stats.kpss(noise, regression).pvalue)
    model = gputs.VAR(1)
    fit = model.fit(model.simulate([1, 2, 0.5, 0, 0.2, 0.3, 1, 0.8, 0.6], 400, 4000, seed=0))
    assert_size(fit.granger("y1", "y2").pvalue)
    assert_size(fit.portmanteau(adjusted=True).pvalue)


@pytest.mark.parametrize(
    "name", ["periodogram", "smooth", "welch", "multitaper", "lag_window", "autoregressive"]
)
@pytest.mark.parametrize("ar", [0, pytest.param(0.5, marks=slow)])
def test_spectral_intervals_cover(backend, name, ar):
    y = gputs.ARIMA((1, 0, 0)).simulate([0, ar, 1], 1024, 300, seed=0)
    found = getattr(spectral, name)(y)
    lower, upper = found.conf_int(95)
    true = 1 / (2 * np.pi * abs(1 - ar * np.exp(1j * found.freq)) ** 2)
    assert_share((lower <= true) & (true <= upper), 0.9, 0.99)


@slow
@pytest.mark.parametrize(
    ("estimate", "d"),
    [
        (spectral.gph, 0.3),
        (spectral.local_whittle, 0.3),
        (lambda y: spectral.local_whittle(y, exact=True), 0.3),
        (lambda y: spectral.local_whittle(y, exact=True), 1.3),
    ],
)
def test_intervals_for_memory_cover(backend, rng, estimate, d):
    found = estimate(gputs.filters.difference(rng.standard_normal((COUNT, 1000)), -d) + 50)
    assert_covers(found.d - d, found.stderr, 0.9)


def test_bands_for_a_persistent_vars_responses_cover(backend):
    ar, root = np.array([[0.95, 0], [0.5, 0.5]]), np.array([[1, 0], [0.3, 0.95]])
    model = gputs.VAR(1)
    y = model.simulate([0, 0, *ar.ravel(), 1, 0.3, 0.95], 100, 300, seed=3)
    bands = model.fit(y).irf_bands(8, replications=200, seed=0)
    true = (np.linalg.matrix_power(ar, 8) @ root)[:, 0]
    assert_share((bands.lower[:, 8, :, 0] <= true) & (true <= bands.upper[:, 8, :, 0]), 0.9, 0.99)


@slow
def test_reml_halves_the_bias_in_d(backend):
    model = gputs.ARFIMA(1)
    y = model.simulate([0, 0.3, 0.3, 1], 128, 400, seed=0)
    exact, reml = (model.fit(y, method=each)["d"].mean() - 0.3 for each in ("exact", "reml"))
    print(f"bias in d: {exact:.3f} exact, {reml:.3f} reml")
    assert exact < -0.2
    assert abs(reml) < 0.6 * abs(exact)
