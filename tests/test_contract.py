"""What shared code does for a model that supplies only what the contract requires."""

import dataclasses

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gputs
from gputs._arrays import to_host
from gputs._fitting.naming import spell
from gputs._numerics.sums import total
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Needs
from gputs._protocol.predictor import Prediction, Predictor
from gputs._protocol.specification import Specification
from gputs._results.fit import fitted_of
from gputs._running.passes import Chunk
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, table_for


class ExponentialLaw(Prediction):
    def quantiles(self, probabilities):
        return self.scaled(-np.log1p(-np.array([probabilities])) - 1)


class WaitingPredictor(Predictor):
    def __init__(self, chunk, mean):
        self.chunk = chunk
        self.mean = chunk.backend.array(mean)

    def residuals(self):
        return self.chunk.y - self.mean

    def state(self):
        return self.mean[:, :0]

    def forecast(self, future, state):
        mean = self.mean * self.chunk.backend.xp.ones(future.shape[1])
        return ExponentialLaw(mean, mean)


class WaitingSpecification(Specification):
    names = ("mean",)

    def estimate(self, chunk, start, stopping):
        """The estimates stay on the back end."""
        nobs = chunk.backend.array(chunk.length)
        status = chunk.backend.xp.zeros(len(nobs), np.int8)
        return Estimates.of((total(chunk.y) / nobs)[:, None], status, nobs)

    def predictor(self, chunk, estimates):
        return WaitingPredictor(chunk, estimates.params)

    def state_size(self, length):
        return 0


@dataclasses.dataclass(frozen=True)
class Waiting(gputs.Model):
    """Independent exponential values: no likelihood is given, and the forecast is skewed."""

    pooled: bool = False

    def _specify(self, dimensions, method):
        specification = WaitingSpecification(self, dimensions, method)
        specification.needs = Needs(most_gaps=0, equal_lengths=True, independent=not self.pooled)
        return specification


@pytest.fixture
def waits(rng):
    return rng.exponential([[1], [5], [20]], (3, 60))


def test_intervals_are_the_models_own_quantiles(backend, waits):
    forecast = Waiting().fit(waits).forecast(4, level=(50, 95))
    law = stats.expon(scale=waits.mean(axis=1, keepdims=True))
    assert_close(forecast.mean, law.mean())
    for level in (50, 95):
        lower, upper = law.interval(level / 100)
        assert_close(forecast.lower[level], lower)
        assert_close(forecast.upper[level], upper)


def test_a_backtest_scores_skewed_intervals(rng):
    found = gputs.backtest(Waiting(), rng.exponential(3, (200, 400)), 10, 4, refit=False)
    assert_close(found.coverage[80].mean(), 0.8, 0.02, scale=1)


def test_the_defaults_keep_estimates_and_give_no_standard_errors(backend, waits):
    fit = Waiting().fit(waits)
    other = [waits[0, :9], [1.0, np.nan, 2.0], 3 * waits[2]]
    with pytest.warns(gputs.SeriesWarning, match="1 of 3 series with missing values"):
        applied = fit.apply(other)
    assert applied.status.tolist() == [gputs.Status.OK, gputs.Status.GAPS, gputs.Status.OK]
    assert applied.nobs.tolist() == [9, 2, 60]
    assert_same(applied.params, fit.params * [[1], [np.nan], [1]])
    assert_close(applied.residuals[2], 3 * waits[2] - waits[2].mean())
    assert np.isnan([fit.stderr[:, 0], fit.loglike, fit.aic]).all()
    assert "loglike" not in fit.summary(0)


def test_a_model_with_no_spelling_is_plotted_and_is_given_again_to_load(waits, tmp_path):
    fit = Waiting().fit(waits)
    assert_close(fit.plot(1, h=3).axes[0].lines[1].get_ydata(), waits[1].mean())
    plt.close("all")
    fit.save(tmp_path / "fit")
    with pytest.raises(ValueError, match=r"fit of Waiting.*model="):
        gputs.load(tmp_path / "fit")
    with pytest.raises(ValueError, match=r"not of Waiting\(pooled=True\)"):
        gputs.load(tmp_path / "fit", Waiting(pooled=True))
    loaded = gputs.load(tmp_path / "fit", Waiting())
    assert_same(loaded.forecast(3).upper[95], fit.forecast(3).upper[95])


def test_a_spelling_keeps_every_option_but_the_season():
    @dataclasses.dataclass(frozen=True)
    class Windowed:
        season: int = 1
        seasonal_window: int = 7

    assert spell(Windowed(12, 9), season=12) == "windowed(seasonal_window=9)[12]"


def test_a_model_that_pools_its_series_is_not_stacked_or_cut(waits):
    assert_same(Waiting().fit(da.from_array(waits)).params, Waiting(pooled=True).fit(waits).params)
    with pytest.raises(ValueError, match="pools its series, so it cannot be backtested"):
        gputs.backtest(Waiting(pooled=True), waits, 5, 2)
    with pytest.raises(ValueError, match="pools its series, so it cannot be fitted in parts"):
        Waiting(pooled=True).fit(da.from_array(waits))


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
@pytest.mark.parametrize(
    "model", [each for each in MODELS if "members" not in each.methods], ids=str
)
def test_every_model_takes_estimates_that_have_stayed_on_the_device(backend, model):
    with gputs.config(backend="cpu"):
        variant = next(fitted_of(model.fit(table_for(model, steps=80))).variants())
    specification = variant.specification
    first = np.arange(1)
    estimates = variant.estimates.take(first)

    def results(estimates):
        chunk = Chunk.of(variant.data, backend, first)
        future = backend.xp.empty((1, 2, 0))
        found = [
            specification.predictor(chunk, estimates).forecast(future, None).quantiles([0.1]),
            specification.carry_over(chunk, estimates).params,
            specification.covariance(chunk, estimates, "hessian"),
        ]
        return np.concatenate([to_host(each).ravel() for each in found])

    with backend.activated():
        assert_same(results(estimates.on(backend.xp)), results(estimates))
