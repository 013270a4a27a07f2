"""Random numbers against NumPy's, and sample paths against the forecasts that they should have."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

import gputs
from gputs._arrays import to_host
from gputs._numerics.streams import Draws, Purpose, Seed
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table, table_for

every_model = pytest.mark.parametrize("model", MODELS, ids=str)


def test_the_generator_is_numpys_philox(backend):
    seed = Seed.of(3)
    draws = Draws(backend, seed, np.array([0, 2**40]), 5, 2)
    found = to_host(draws.uniforms(Purpose.BLOCKS, 11))
    for row, series in enumerate([0, 2**40]):
        for draw in range(2):
            # NumPy adds 1 to its counter before each block.
            counter = (5 + draw << 64) + (series << 128) + (Purpose.BLOCKS << 192) - 1
            peer = np.random.Philox(counter=counter, key=seed.key + (seed.second_key << 64))
            assert_same(found[row, draw], ((peer.random_raw(11) >> 12) + 0.5) / 2**52)
    normals = to_host(draws.normals(Purpose.ERRORS, 5000)).ravel()
    assert stats.kstest(normals, "norm").pvalue > 0.01


@every_model
@pytest.mark.parametrize("errors", ["normal", "residuals"])
def test_paths_have_the_forecasts_mean_and_variance(model, errors):
    fit = model.fit(table_for(model, steps=48))
    # Past one step, a threshold makes the mean depend on the shape of the errors' law.
    h = 1 if errors == "residuals" and isinstance(model, gputs.SETAR) else 6
    paths, forecast = fit.sample_paths(h, 20_000, errors, seed=1), fit.forecast(h)
    assert paths.shape == (3, 20_000, *forecast.mean.shape[1:])
    assert_close(
        (paths.mean(axis=1) - forecast.mean) / forecast.stderr, 0 * forecast.mean, 0.05, scale=1
    )
    assert_close(paths.std(axis=1) / forecast.stderr, 1 + 0 * forecast.mean, 0.05)


@every_model
def test_paths_depend_on_the_seed_and_the_position_alone(model, tmp_path):
    with pytest.warns(gputs.SeriesWarning):
        fit = model.fit(ragged_table(model))
    paths = fit.sample_paths(3, 40, seed=1)
    assert np.isnan(paths[1]).all()
    assert np.isfinite(paths[[0, 2]]).all()
    fit.save(tmp_path / "fit.gputs")
    with gputs.config(backend="numpy"):
        assert_close(
            gputs.load(tmp_path / "fit.gputs").sample_paths(3, 9, seed=1)[::2], paths[::2, :9]
        )
    assert (fit.sample_paths(3, 40, seed=2)[0] != paths[0]).any()


def test_the_total_over_a_lead_time_has_the_right_variance(backend, rng):
    fit = gputs.ARIMA((1, 0, 0)).fit(signal.lfilter([1], [1, -0.7], rng.standard_normal((2, 80))))
    weights = (fit["ar.L1"][:, None] ** np.arange(8)).cumsum(axis=1)
    totals = fit.sample_paths(8, 4000, seed=0).sum(axis=2)
    assert_close(totals.var(axis=1), fit["sigma2"] * (weights**2).sum(axis=1), 0.08)


def test_resampled_errors_keep_their_skew(backend, rng):
    fit = gputs.ARIMA((1, 0, 0)).fit(rng.exponential(size=400))
    assert stats.skew(fit.sample_paths(1, 3000, "residuals", 0).ravel()) > 1.4
    assert abs(stats.skew(fit.sample_paths(1, 3000, seed=0).ravel())) < 0.15
    assert fit.sample_paths(1, 3000, seed=0, floor=0).min() == 0


def test_intermittent_paths_have_the_forecasts_variance(backend, rng):
    y = rng.poisson(3, (5, 200)) * (rng.random((5, 200)) < 0.3)
    fit = gputs.Croston("tsb").fit(y)
    paths, forecast = fit.sample_paths(4, 4000, "residuals", 0), fit.forecast(1)
    assert_close(paths.std(axis=(1, 2)) / forecast.stderr[:, 0], np.ones(5), 0.05)
    assert_close(paths.mean(axis=(1, 2)) / forecast.mean[:, 0], np.ones(5), 0.06)


def test_memory_beyond_the_draws_is_within_the_budget(rng):
    y = rng.standard_normal((60, 200))
    model = gputs.ARIMA((1, 0, 0))
    fit = model.fit(y)
    works = [
        lambda: fit.sample_paths(20, 2000, seed=0),
        lambda: fit.bootstrap(100, seed=0).draws,
        lambda: gputs.bootstrap(lambda y: y.mean(axis=1), y, 2000, seed=0).draws,
        lambda: model.sample(y, 500, seed=0).draws,
    ]
    for work in works:
        whole = work()
        with gputs.config(memory=2**23):
            tracemalloc.start()
            found = work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < found.nbytes + 2**23
        assert_close(found, whole)
