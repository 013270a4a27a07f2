"""The bootstrap of statistics and of fits, against arch and against its promised coverage."""

import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import optimal_block_length
from arch.data import sp500
from scipy import signal

import gputs
from gputs import SeriesWarning
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table


def mean(y):
    return y.mean(axis=1)


def autoregressions(rng, count, steps, ar=0.5):
    return signal.lfilter([1], [1, -ar], rng.standard_normal((count, steps + 50)))[:, 50:]


def coverage(interval, truth):
    return ((interval[0] < truth) & (truth < interval[1])).mean(axis=0)


def test_block_lengths_are_archs(backend, m3, rng):
    series = [np.diff(m3[1000]), *autoregressions(rng, 3, 300, 0.7)]
    peer = np.array([optimal_block_length(y).to_numpy()[0] for y in series])
    assert_close(gputs.bootstrap(mean, series, 2).block, peer[:, 0].clip(1), 0.01)
    assert_same(gputs.bootstrap(mean, series, 2, "moving").block, peer[:, 1].round().clip(1))


def test_blocks_are_runs_of_the_series(backend):
    y = np.arange(200.0)
    moving = gputs.bootstrap(lambda y: y, y, 300, "moving", 8, 0).draws[0].reshape(-1, 8)
    assert (np.diff(moving) == 1).all()
    assert (moving.min(), moving.max()) == (0, 199)
    stationary = gputs.bootstrap(lambda y: y, y, 300, block=8, seed=0).draws[0]
    assert (np.diff(stationary) % 200 != 1).mean() == pytest.approx(1 / 8, rel=0.04)


@pytest.mark.parametrize("method", ["stationary", "moving", "sieve"])
def test_intervals_for_a_mean_cover(rng, method):
    found = gputs.bootstrap(mean, autoregressions(rng, 3000, 500, 0.3), 39, method, seed=0)
    assert 0.92 < coverage(found.conf_int(95), 0) < 0.97


def test_percentile_t_intervals_cover_a_skewed_mean(rng):
    def with_error(y):
        return mean(y), y.std(axis=1) / y.shape[1] ** 0.5

    found = gputs.bootstrap(with_error, rng.exponential(size=(2000, 15)), 399, block=1, seed=0)
    assert coverage(found.conf_int(95), 1) < 0.915 < coverage(found.conf_int(95, "t"), 1) < 0.97


@pytest.mark.parametrize("method", ["stationary", "sieve"])
def test_a_system_is_resampled_by_whole_steps(backend, rng, method):
    y = rng.standard_normal((2, 200, 2)) @ [[1, 0.8], [0, 0.6]]

    def covariance(y):
        return (y[..., 0] * y[..., 1]).mean(axis=1)

    found = gputs.bootstrap(covariance, y, 200, method, seed=0)
    assert_close(found.draws.mean(axis=1), covariance(y), 0.06)
    with gputs.config(backend="numpy"):
        assert_close(gputs.bootstrap(covariance, y, 9, method, seed=0).draws, found.draws[:, :9])


def test_bad_series_and_statistics_are_named(rng):
    y = [rng.standard_normal(30), [1.0, 2], np.r_[1, np.inf, 2, 3], rng.standard_normal(50)]
    with pytest.warns(SeriesWarning, match="too short.*infinite"):
        found = gputs.bootstrap(mean, y, 20)
    assert_same(np.isfinite(found.stderr), [True, False, False, True])
    with pytest.raises(ValueError, match="a row for each series"):
        gputs.bootstrap(np.mean, y[0])
    with pytest.raises(ValueError, match="standard errors"):
        found.conf_int(95, "t")


def test_a_fits_intervals_cover(rng):
    y = autoregressions(rng, 1500, 100, 0.6)
    found = gputs.ARIMA((1, 0, 0)).fit(y).bootstrap(39, seed=0)
    assert (abs(coverage(found.conf_int(95, "t"), [0, 0.6, 1]) - 0.945) < 0.025).all()


@pytest.mark.parametrize(
    "model",
    [gputs.ARIMA((0, 1, 1)), gputs.GARCH(), gputs.VAR(1), gputs.ETS("A", "N", "N"), gputs.OLS(1)],
    ids=str,
)
def test_in_long_series_a_fits_bootstrap_agrees_with_its_errors(model, rng):
    y = rng.standard_normal((2, 3000)).cumsum(axis=1) + 2 * rng.standard_normal((2, 3000))
    if isinstance(model, gputs.GARCH):
        y = model.simulate([[0, 0.1, 0.15, 0.75]] * 2, 5000, seed=0)
    elif isinstance(model, gputs.VAR | gputs.OLS):
        y = autoregressions(rng, 2, 3000)
        y = y.T[None] if isinstance(model, gputs.VAR) else y
    fit = model.fit(y)
    found = fit.bootstrap(200, seed=0)
    is_known = np.isfinite(fit.stderr)
    assert is_known.any()
    assert_close((found.stderr / fit.stderr)[is_known], np.ones(is_known.sum()), 0.3)
    assert (abs(found.draws.mean(axis=1) - fit.params) < 0.5 * fit.stderr)[is_known].all()


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_every_fit_has_a_bootstrap_or_says_why_not(model):
    fit = model.fit(ragged_table(model))
    if isinstance(model, gputs.Decomposed | gputs.Ensemble | gputs.AutoForecast):
        with pytest.raises(TypeError, match="members"):
            fit.bootstrap(5)
        return
    found = fit.bootstrap(5, seed=0)
    assert np.isnan(found.draws[1]).all()
    assert (np.nanmax(found.stderr[::2], axis=1) > 0).all()


def test_a_fits_draws_of_a_mean_centre_on_its_estimate():
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    nile = sm.datasets.nile.load_pandas().data.volume.to_numpy()
    system = np.stack([nile, nile[::-1]], axis=1)[None]
    for fit in (
        gputs.GARCH(dist="t").fit(returns),
        gputs.ARFIMA().fit(nile),
        gputs.VARFIMA().fit(system),
    ):
        found = fit.bootstrap(200, seed=0)
        assert abs(found.draws[0, :, 0].mean() - fit.params[0, 0]) < 0.25 * found.stderr[0, 0]


def test_what_cannot_give_an_interval_says_so(rng):
    y = 9 + rng.standard_normal(50)
    with pytest.raises(ValueError, match="use 'percentile'"):
        gputs.Theta(1).fit(y).bootstrap(9).conf_int(95, "t")
    with pytest.warns(SeriesWarning, match="too short"):
        assert np.isnan(gputs.bootstrap(mean, y, method="moving", block=40).stderr).all()
