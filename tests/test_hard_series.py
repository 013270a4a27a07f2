"""Series that break other libraries, each among healthy ones whose results must not move."""

import warnings

import numpy as np
import pytest

import gputs
from gputs import ARFIMA, ARIMA, FGN, Status
from tests.oracles import assert_close, assert_same, dense_arima, simulate_arima

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:.*consider differencing")
HEALTHY = list(simulate_arima(np.random.default_rng(1), ARIMA((1, 0, 0)), [10, 0.5, 1], 3, 70))
MODELS = [ARIMA((1, 0, 1)), ARIMA((0, 1, 1), (0, 0, 1, 4)), ARFIMA(1, 0), FGN()]
every_model = pytest.mark.parametrize("model", MODELS, ids=str)


def fit_among_healthy(model, *series):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", r"\d+ of \d+ series on the edge of stationarity")
        fit = model.fit([HEALTHY[0], *(np.array(each, float) for each in series), *HEALTHY[1:]])
    assert [each.category for each in caught] == [gputs.SeriesWarning] * (not fit.ok.all())
    alone, others = model.fit(HEALTHY), fit.select([0, len(fit) - 2, len(fit) - 1])
    assert_same(others.params, alone.params)
    assert_same(others.loglike, alone.loglike)
    forecast = fit.forecast(3)
    assert np.isfinite(forecast.upper[95][fit.ok]).all()
    return fit.select(range(1, len(series) + 1))


@pytest.mark.parametrize(
    "model", [*MODELS, ARIMA((1, 0, 1), constant=False), ARIMA((0, 1, 1), constant=True)], ids=str
)
def test_a_constant(backend, model):
    fit = fit_among_healthy(model, [4.5] * 60, [4.5] * 30 + [NAN] + [4.5] * 29, [0] * 60)
    assert (fit.status == Status.CONSTANT).all()
    assert_close(fit.forecast(3).lower[95], [[4.5], [4.5], [0]], 1e-13)
    assert_close(fit.fitted[0, 1:60], 4.5, 1e-13)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("step", [2, 0.1])
def test_a_straight_line(backend, constant, step):
    line = step * np.arange(1, 81)
    fit = fit_among_healthy(
        ARIMA((0, 1, 1), constant=constant), line, np.where(line == line[9], NAN, line)
    )
    assert (fit.status == Status.CONSTANT).all()
    assert_close(fit.forecast(3).mean, step * np.arange(81, 84), 1e-13)


def test_an_exact_season_or_regression(backend, rng):
    season = np.tile([3.0, 1, 4, 1.5], 8)
    fit = fit_among_healthy(
        ARIMA((1, 0, 0), (0, 1, 1, 4)), season, np.r_[season[:5], NAN, season[6:]]
    )
    assert (fit.status == Status.CONSTANT).all()
    assert_close(fit.forecast(6).mean, season[:6], 1e-13)
    x = rng.standard_normal(33)
    fit = ARIMA((1, 0, 0)).fit(2 + 3 * x[:30], x[:30])
    assert fit.status.tolist() == [Status.CONSTANT]
    assert_close(fit.forecast(3, exog=x[30:]).mean[0], 2 + 3 * x[30:], 1e-13)


@every_model
def test_a_spike_a_step_and_an_alternation(backend, model):
    fit = fit_among_healthy(model, np.eye(60)[30], np.arange(60) > 30, np.arange(60) % 2)
    assert fit.ok.all()


@every_model
def test_too_short_or_infinite(backend, model):
    fit = fit_among_healthy(model, [], [NAN] * 9, [1], [1, 2], [3, 3], [*HEALTHY[0], np.inf])
    assert fit.status.tolist() == [Status.TOO_SHORT] * 5 + [Status.NOT_FINITE]
    for result in (
        fit.params,
        fit.stderr,
        fit.loglike,
        fit.aic,
        fit.residuals,
        fit.forecast(2).mean,
    ):
        assert np.isnan(result).all()


def test_fewer_points_than_parameters_after_differencing(backend):
    fit = fit_among_healthy(ARIMA((0, 1, 1), (0, 1, 1, 12)), HEALTHY[0][:15], HEALTHY[0][:16])
    assert (fit.status == Status.TOO_SHORT).tolist() == [True, False]


@pytest.mark.parametrize("order", [(3, 0, 1), (0, 1, 5)])
def test_many_parameters_on_twenty_points(backend, rng, order):
    assert fit_among_healthy(ARIMA(order), *rng.standard_normal((8, 20)).cumsum(axis=1)).ok.all()


@pytest.mark.parametrize("model", [ARIMA((1, 0, 0)), ARIMA((0, 1, 1))], ids=str)
def test_gaps_give_the_likelihood_of_the_observed_points(backend, model):
    y = np.array([2, 5, NAN, 4, 6, NAN, 3, 7, 5, 6, 4, 8])
    fit = fit_among_healthy(model, y)
    assert fit.nobs.tolist() == [10 - model.order[1]]
    assert_close(fit.loglike, dense_arima(model, fit.params[0], y)[0])


def test_no_two_neighbours_observed(backend, rng):
    y = np.where(np.arange(81) % 2, NAN, rng.standard_normal(81).cumsum())
    fit = fit_among_healthy(ARIMA((0, 1, 0), constant=True), y)
    assert_close(fit.params[0], [np.diff(y[::2]).mean() / 2, np.diff(y[::2]).var() / 2])


def test_a_season_that_is_never_observed(backend):
    y = np.where(np.arange(70) % 7 == 3, NAN, HEALTHY[0])
    assert fit_among_healthy(ARIMA((1, 0, 0), (0, 1, 0, 7)), y).status.tolist() == [Status.SINGULAR]


@every_model
def test_padding_changes_nothing(backend, model):
    y = HEALTHY[0]
    fit = fit_among_healthy(model, y, np.r_[[NAN] * 5, y], np.r_[y, [NAN] * 9])
    for result in (fit.params, fit.loglike, fit.forecast(3).upper[80]):
        assert_same(result[1:], result[[0, 0]])
    assert_same(fit.residuals[1, 5:75], fit.residuals[0, :70])


@every_model
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e9)])
def test_units_change_nothing(backend, model, factor, shift):
    y = HEALTHY[1].copy()
    y[20] = NAN
    fit = fit_among_healthy(model, HEALTHY[1], y, HEALTHY[1] * factor + shift, y * factor + shift)
    shapes = [name not in ("const", "sigma2") for name in fit.param_names]
    assert_close(fit.params[2:, shapes], fit.params[:2, shapes], 1e-5)
    assert_close(fit.stderr[2:, shapes], fit.stderr[:2, shapes], 1e-4)
    assert_close(fit["sigma2"][2:], fit["sigma2"][:2] * factor**2, 1e-5)
    assert_close(fit.loglike[2:] + fit.nobs[2:] * np.log(factor), fit.loglike[:2], 1e-7)
    mean = fit.forecast(3).mean
    assert_close((mean[2:] - shift) / factor, mean[:2], 1e-6)


def test_values_whose_variance_overflows(backend):
    fit = fit_among_healthy(ARIMA((1, 0, 1)), HEALTHY[0] * 1e200, HEALTHY[0] * 1e-200)
    assert (fit.status == Status.NOT_FINITE).all()


@every_model
@pytest.mark.slow_on_numpy
def test_any_dtype_and_layout(backend, model):
    y = (100 * np.array(HEALTHY)).round()
    read_only, wide = y.copy(), np.repeat(y, 2, axis=1)
    read_only.flags.writeable = False
    expected = model.fit(y).params
    for form in (
        y.astype(np.int32),
        y.astype(np.float32),
        np.asfortranarray(y),
        wide[:, ::2],
        read_only,
        y.tolist(),
    ):
        assert_same(model.fit(form).params, expected)
    masked = np.ma.array(y.astype(int), mask=y == y[1, 7])
    expected = model.fit(np.where(masked.mask, NAN, y)).params
    assert_same(model.fit(masked).params, expected)
    assert_same(model.fit(list(masked)).params, expected)


@pytest.mark.parametrize(
    "model", [*MODELS, ARIMA((2, 0, 0)), ARIMA((2, 0, 1), constant=False)], ids=str
)
@pytest.mark.slow_on_numpy
def test_a_random_walk_and_explosive_series(backend, rng, model):
    noise = rng.standard_normal((3, 120))
    fit = fit_among_healthy(
        model, noise[0].cumsum(), 1.05 ** np.arange(120) + noise[1], noise[2] + 1e6
    )
    assert (fit.status <= Status.BOUNDARY).all()
    assert (fit["sigma2"] > 0).all()


def test_over_differencing_is_as_quick_as_any_other(backend, rng):
    fit = fit_among_healthy(ARIMA((0, 1, 1)), *rng.standard_normal((10, 200)))
    assert (fit.status <= Status.BOUNDARY).all()
    assert_close(fit["ma.L1"], -0.95, 0.05 + 1e-12, scale=1)
    assert fit.iterations.max() < 25


def test_bad_regressors_strike_one_series(backend, rng):
    x = rng.standard_normal((5, 70, 2))
    x[1, :, 1], x[2, :, 0], x[3, :, 0] = 2 * x[1, :, 0], 7, NAN
    y = np.array([HEALTHY[0]] * 5)
    for y[:, 30] in (1.0, NAN):
        with pytest.warns(
            gputs.SeriesWarning, match=r"no value at all \(ids 3\).*collinear.*\(ids 1, 2\)"
        ):
            fit = ARIMA((1, 0, 0)).fit(y, x)
        assert fit.ok.tolist() == [True, False, False, False, True]


@every_model
@pytest.mark.slow_on_numpy
def test_neighbours_chunks_and_threads_change_nothing(backend, rng, model, monkeypatch):
    y = [
        rng.standard_normal(length).cumsum() + 3 * rng.standard_normal(length)
        for length in rng.integers(20, 90, 11)
    ]
    y[4][7] = y[5][9] = NAN

    def results(fit):
        return np.column_stack([fit.params, fit.loglike, fit.stderr, fit.forecast(4).upper[95]])

    together, order = results(model.fit(y)), rng.permutation(len(y))
    assert_same(results(model.fit(y[4]))[0], together[4])
    assert_same(results(model.fit(y[3]))[0], together[3])
    monkeypatch.setattr("gputs._running.planning.THREAD_OPERATIONS", 1)
    with gputs.config(threads=3):
        assert_same(results(model.fit([y[i] for i in order])), together[order])


@every_model
@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 33])
def test_any_number_of_series(backend, rng, model, count):
    y = rng.standard_normal((count, 30))
    fit = model.fit(y)
    assert fit.stderr.shape == (count, len(fit.param_names))
    assert fit.residuals.shape == y.shape
    assert len(fit.forecast(2).to_frame()) == 2 * len(fit.to_frame()) == 2 * count
    assert str(model) in fit.summary()
    if count:
        assert_same(model.fit(y[-1]).params[0], fit.params[-1])


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_offsets_past_two_to_the_31(backend, rng):
    """The panel is 17 GB of address space, of which a few pages are ever touched."""
    import mmap

    from gputs._data.ragged import Ragged
    from gputs._kernels.arima import arima_objective
    from gputs._kernels.arima_examples import objective

    rows, width = 2**11 + 1, 2**20
    no_reserve = getattr(mmap, "MAP_NORESERVE", 0x4000)
    y = np.frombuffer(mmap.mmap(-1, 8 * rows * width, mmap.MAP_PRIVATE | no_reserve)).reshape(
        rows, width
    )
    y[-1, :50] = rng.standard_normal(50)
    ragged = Ragged(y.reshape(-1), np.array([0, (rows - 1) * width]), np.array([9, 50]))
    assert_same(ragged.block(np.array([0, 1]))[1], y[-1, :50])

    def value(y):
        count = len(y)
        sizes = {
            "x": np.empty((count, 0, y.shape[1])),
            "length": np.full(count, 50),
            "sigma2": np.ones(count),
            "missing": np.empty((count, 0), np.int64),
        }
        problem = {
            "params": np.array([[0.3]]),
            "owner": np.array([count - 1]),
            "active": np.array([0]),
        }
        return backend.run(
            arima_objective, **objective(np.random.default_rng(0))[0] | sizes | problem | {"y": y}
        )[0]

    assert_same(value(y), value(y[-1:, :50]))


NONLINEAR = [
    gputs.MarkovSwitching(2, 1, True),
    gputs.SETAR(),
    gputs.StochasticVolatility(),
    gputs.GARCH(in_mean=True),
    gputs.EWMA(),
    gputs.HAR((1, 3)),
]
every_nonlinear_model = pytest.mark.parametrize("model", NONLINEAR, ids=str)


@every_nonlinear_model
@pytest.mark.slow_on_numpy
def test_nonlinear_models_on_every_kind_of_hard_series(backend, rng, model):
    noise = rng.standard_normal((2, 70))
    usable = [np.eye(60)[30], np.arange(60) > 30, np.arange(60) % 2, 2.0 * np.arange(80)]
    usable += [noise[0].cumsum(), 1.1 ** np.arange(70) + noise[1], HEALTHY[0][:20]]
    gapped = [2, 5, NAN, 4, 6, NAN, 3, 7, 5, 6, 4, 8, 3, 9, 1, 4, 6, 2]
    bad = [[], [NAN] * 9, [1], [1, 2], [*HEALTHY[0], np.inf], HEALTHY[0] * 1e200]
    padded = np.r_[[NAN] * 5, HEALTHY[0], NAN]
    series = [[4.5] * 60, [0] * 60, padded, gapped, *usable, *bad]
    with pytest.warns(gputs.SeriesWarning):
        fit = model.fit([*HEALTHY, *(np.array(each, float) for each in series)])
    alone = model.fit(HEALTHY)
    assert_same(fit.params[[0, 1, 2, 5]], alone.params[[0, 1, 2, 0]])
    upper = fit.forecast(3).upper[95]
    assert_same(upper[[0, 1, 2, 5]], alone.forecast(3).upper[95][[0, 1, 2, 0]])
    assert fit.status[3:5].tolist() == [Status.CONSTANT] * 2
    assert_close(upper[3:5], [[4.5], [0]], 1e-13)
    assert (fit.status[6:-6] <= Status.MAX_ITER).all()
    assert fit.ok[[6, 7, 8, 9, 11, 12, 13]].all()  # A line may have no optimum to converge to.
    assert np.isfinite(upper[6:-6]).all()
    assert fit.status[-6:].tolist() == [Status.TOO_SHORT] * 4 + [Status.NOT_FINITE] * 2
    assert np.isnan(upper[-6:]).all()


@every_nonlinear_model
@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_nonlinear_models_in_any_units_and_any_company(backend, rng, model, monkeypatch):
    returns = gputs.GARCH().simulate([0, 0.1, 0.2, 0.7], 300, 9, seed=0)
    y = [each[: rng.integers(200, 300)] for each in returns]
    y[4][7] = NAN

    def results(fit):
        return np.column_stack([fit.params, fit.loglike, fit.stderr, fit.forecast(4).upper[95]])

    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(y)
        forecast = fit.forecast(4)
        has_level = not isinstance(model, gputs.StochasticVolatility | gputs.EWMA)
        for factor, shift in (1e-9, 0), (1e12, 0), (1, 1e9 * has_level):
            moved = model.fit([each * factor + shift for each in y])
            assert_close(moved.loglike + fit.nobs * np.log(factor), fit.loglike, 1e-6)
            assert_close((moved.forecast(4).upper[95] - shift) / factor, forecast.upper[95], 1e-3)
        assert_same(results(model.fit(y[4]))[0], results(fit)[4])
        monkeypatch.setattr("gputs._running.planning.THREAD_OPERATIONS", 1)
        with gputs.config(threads=3):
            assert_same(results(model.fit(y[::-1])), results(fit)[::-1])
