"""CuPy in gives CuPy out, on the device where the data are."""

import numpy as np
import pytest

import gputs
from gputs import ARIMA
from tests.oracles import assert_close, assert_same, simulate_arima
from tests.panels import MODELS, table_for, takes_systems

MODEL = ARIMA((1, 0, 0), (0, 1, 1, 4))
Y = simulate_arima(np.random.default_rng(6), MODEL, [0.5, -0.4, 1], 12, 60)
on_any_gpu = pytest.mark.parametrize("backend", ["cuda"], indirect=True)


def everything(y, x):
    fit = MODEL.fit(y, x)
    forecast = fit.forecast(3, exog=x[:3])
    results = [
        fit.params,
        fit.stderr,
        fit.cov_params("opg"),
        fit.aic,
        fit.ok,
        fit.status,
        fit.residuals,
        forecast.lower[95],
    ]
    assert len(fit.to_frame()) * 3 == len(forecast.to_frame())
    return [
        *results,
        MODEL.score(y, fit.params, exog=x),
        fit.apply(y, x).loglike,
        fit.select(fit.ok).nobs,
    ]


@on_any_gpu
@pytest.mark.parametrize("name", ["cuda", "auto", "cpu"])
def test_cupy_in_gives_cupy_out(backend, name):
    y, x = Y.copy(), np.cos(np.arange(60.0))
    y[1, :5] = y[2, 30] = y[3, 50:] = np.nan
    with gputs.config(backend=name):
        results = everything(backend.xp.asarray(y.T.copy()).T, backend.xp.asarray(x))
    for got, expected in zip(results, everything(y, x), strict=True):
        assert (type(got), type(expected)) == (backend.xp.ndarray, np.ndarray)
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(got.get(), expected, rtol=1e-5, atol=1e-6)


@on_any_gpu
def test_a_list_of_device_series(backend):
    series = [Y[0], Y[1, :40]]
    assert_same(
        MODEL.fit([backend.xp.asarray(each) for each in series]).params.get(),
        MODEL.fit(series).params,
    )


@on_any_gpu
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_kind_of_result_stays_on_the_device(backend, model):
    cupy = backend.xp
    value = list("abc") if takes_systems(model) else None
    y = cupy.asarray(gputs.Panel.from_frame(table_for(model, 2, 60), value=value).to_numpy())
    fit = model.fit(y, tol=1.0)
    own = [name for name, each in vars(type(fit)).items() if isinstance(each, property)]
    on_host = ("ids", "method", "model", "models", "notes", "param_names", "variables")
    on_host += ("first_stage", "sargan", "members", *["powers"] * (fit.powers is None))
    arrays = [getattr(fit, name) for name in own if name not in on_host and name[0] != "_"]
    arrays += [fit.params, fit.residuals, fit.forecast(2).lower[95], fit.apply(y).loglike]
    assert all(isinstance(each, cupy.ndarray) for each in arrays)
    assert np.isfinite(gputs.backtest(model, y, 2).rmse).all()


@on_any_gpu
def test_simulations_stay_on_the_device_and_have_the_hosts_draws(backend):
    def simulations(y):
        fit, posterior = MODEL.fit(y), MODEL.sample(y, 20, 2, seed=0)
        ends = gputs.bootstrap(lambda copies: copies[:, -1], y, 5, seed=0)
        return [
            fit.sample_paths(3, 4, "residuals", 0),
            fit.bootstrap(3, 0).draws,
            ends.stderr,
            posterior.mean,
            posterior.forecast(2).lower[95],
        ]

    found = simulations(backend.xp.asarray(Y[:2]))
    with gputs.config(backend="numpy"):
        for got, expected in zip(found, simulations(Y[:2]), strict=True):
            assert_close(got.get(), expected, 1e-3)


@on_any_gpu
def test_an_id_may_come_from_a_device_array(backend):
    y = backend.array(Y[:3])
    fit = MODEL.fit(y)
    best = fit.aic.argmin()
    assert fit.select([best]).ids.tolist() == [int(best)]
    assert str(fit.summary(best)) == str(fit.summary(int(best)))
    assert fit.plot(best).axes
    assert gputs.spectral.periodogram(y).plot(best).axes


@on_any_gpu
def test_work_follows_the_callers_stream(backend):
    expected = MODEL.fit(Y).params
    with backend.xp.cuda.Stream(non_blocking=True):
        assert_same(MODEL.fit(backend.array(Y)).params.get(), expected)


def test_a_list_of_series_in_several_places_is_refused(simulated):
    import cupy

    first = cupy.asarray(Y[0])
    with cupy.cuda.Device(1):
        second = cupy.asarray(Y[1])
    for series in ([first, second], [first, Y[1]], [Y[0], second]):
        with pytest.raises(ValueError, match="all be on the host, or all on one GPU"):
            MODEL.fit(series)


@on_any_gpu
def test_statuses_on_a_device_compare_with_their_names(backend):
    with pytest.warns(gputs.SeriesWarning):
        status = MODEL.fit([backend.array(Y[0]), backend.array(Y[1, :3])]).status
    assert (status == gputs.Status.TOO_SHORT).tolist() == [False, True]
    assert (status <= gputs.Status.CONSTANT).tolist() == [True, False]


def test_work_runs_on_the_chosen_device_or_where_the_data_are(simulated):
    import cupy

    with gputs.config(device=1):
        expected = MODEL.fit(Y).forecast(2).upper[80]
    with cupy.cuda.Device(1):
        y = cupy.asarray(Y)
        x = cupy.asarray(Y[0] ** 2)
    with gputs.config(backend="auto"):
        assert_same(MODEL.fit(y).forecast(2).upper[80].get(), expected)
        assert {each.device.id for each in everything(y, x)} == {1}
    assert {each.device for each in simulated.launches} == {1}
    with gputs.config(device=0), pytest.raises(ValueError, match="data are on GPU 1"):
        MODEL.fit(y)
    with gputs.config(device=7), pytest.raises(RuntimeError, match="invalid device"):
        MODEL.fit(Y)
