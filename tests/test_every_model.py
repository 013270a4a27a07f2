"""Every model, by every method that it claims: on each back end, by command, saved, and on dask."""

import gc

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gputs
from gputs._cli import main
from gputs._models.spelling import MODELS as SPELLINGS
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table, table_for, takes_systems

CLAIMS = [(model, method) for model in MODELS for method in model.methods]
ONE_BAD = "1 of 3 series with values that are infinite"
GOOD = [0, 2]


def test_no_model_is_left_out():
    """Two hold a user's function, so they have no spelling, and have tests of their own."""
    public = [getattr(gputs, name) for name in gputs.__all__]
    kinds = {each for each in public if isinstance(each, type) and issubclass(each, gputs.Model)}
    assert {type(model) for model in MODELS} == kinds - {
        gputs.Model,
        gputs.Stationary,
        gputs.StateSpaceModel,
    }
    assert {type(model) for model in MODELS} == {each.model for each in SPELLINGS.values()}


def assert_good_rows_close(got, expected, rtol):
    """The bad series has nothing but NaN."""
    got = np.reshape(got, expected.shape)
    assert_close(got[GOOD], expected[GOOD], rtol)
    assert np.isnan(got[1]).all()


@pytest.mark.filterwarnings("ignore:.*edge of stationarity")
@pytest.mark.parametrize(("model", "method"), CLAIMS, ids=str)
def test_the_same_results_by_every_route(backend, tmp_path, capsys, model, method):
    table = ragged_table(model, method)
    table.to_csv(tmp_path / "in.csv", index=False)
    with gputs.config(backend="cpu"):
        with pytest.warns(gputs.SeriesWarning, match=ONE_BAD):
            fit = model.fit(table, method=method)
        expected = fit.forecast(3)
        residuals = fit.residuals
    assert fit.ok.tolist() == [True, False, True]
    command = (
        f"fit {tmp_path}/in.csv --model {model} --method {method} --horizon 3 --out {tmp_path}/out"
    )
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    assert ONE_BAD in capsys.readouterr().err
    written = pd.read_csv(tmp_path / "out/forecast.csv", parse_dates=["ds"])
    assert_good_rows_close(written["hi-80"], expected.upper[80], 1e-4)
    assert written.ds.tolist() == expected.to_frame().ds.tolist()

    loaded = gputs.load(tmp_path / "out")
    assert_good_rows_close(loaded.forecast(3).lower[95], expected.lower[95], 1e-4)
    with pytest.warns(gputs.SeriesWarning, match=ONE_BAD):
        applied = loaded.apply(table)
    assert applied.status.tolist() == loaded.status.tolist() == fit.status.tolist()
    assert_good_rows_close(applied.forecast(3).mean, expected.mean, 1e-4)
    known = np.isfinite(residuals)
    assert_same(np.isfinite(applied.residuals), known)
    assert_close(applied.residuals[known], residuals[known], 1e-3)
    if hasattr(model, "loglike"):
        assert_good_rows_close(loaded.loglike, fit.loglike, 1e-6)
    if backend.name == "cpu":
        spread = dd.from_pandas(table.sort_values("ds").reset_index(drop=True), 3)
        with pytest.warns(gputs.SeriesWarning, match=ONE_BAD):
            frame = model.fit(spread, method=method).to_frame()
        pd.testing.assert_frame_equal(frame, fit.to_frame())


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_equals_fits_of_the_shortened_series(model, refit):
    table = ragged_table(model)
    with pytest.warns(gputs.SeriesWarning, match="series with a window whose fit failed"):
        found = gputs.backtest(model, table, h=2, windows=2, refit=refit)
    from_end = table.groupby("unique_id").cumcount(ascending=False)
    first = model.fit(table[from_end >= 4])
    second = model.fit(table[from_end >= 2]) if refit else first.apply(table[from_end >= 2])
    expected = np.stack([first.forecast(2).mean, second.forecast(2).mean], axis=1)
    assert_good_rows_close(found.forecast, expected, 1e-12)
    assert_same(found.actual.ravel(), table[from_end < 4].iloc[:, 2:].to_numpy().ravel())
    assert (found.count[GOOD] == 4).all()


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_series_is_fitted_alike_alone_and_among_longer_ones(backend, model):
    table = table_for(model, count=5, steps=90)
    short = table[:37]
    alone = model.fit(short, maxiter=15)
    among = model.fit(pd.concat([short, table[90:]]), maxiter=15).select("000")
    assert_same(among.params, alone.params)
    assert_same(among.forecast(3).upper[95], alone.forecast(3).upper[95])


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("count", [0, 9])
def test_no_series_and_bad_series(model, count):
    k = 3 * takes_systems(model)
    y = gputs.Panel.from_frame(table_for(model, 9), value=list("abc") if k else None).to_numpy()[
        :count
    ]
    y[:1], y[1:2, 2:], y[2:3], y[3:4, 5] = np.nan, np.nan, 4.5, np.inf
    with pytest.warns(gputs.SeriesWarning) if count else np.errstate(all="raise"):
        fit = model.fit(y)
    mean = fit.forecast(2).mean.reshape(count, 2 * (k or 1))
    assert np.isfinite(mean).all(axis=1).tolist() == (fit.status <= gputs.Status.MAX_ITER).tolist()
    assert len(fit.to_frame()) == len(fit.diagnostics()) == count
    assert f"{count} series" in fit._repr_html_()
    if count:
        assert fit.status[2] == (gputs.Status.SINGULAR if k else gputs.Status.CONSTANT)
        assert k or np.allclose(mean[2], 4.5, 1e-12)
        np.testing.assert_array_equal(fit.params[-1], model.fit(y[-1:, :-2]).params[0])


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_plots_show_the_data_and_the_forecast(model):
    table = table_for(model, steps=80)
    fit = model.fit(table)
    data, forecast = fit.plot("001", h=4).axes[0].lines
    assert_close(data.get_ydata(), table.iloc[80:160, 2])
    assert_close(forecast.get_ydata(), fit.forecast(4).mean[1].reshape(4, -1)[:, 0])
    for name in {"plot_irf", "plot_components", "plot_volatility"} & set(dir(fit)):
        assert np.isfinite(getattr(fit, name)("001").axes[-1].lines[-1].get_ydata()).any()
    plt.close("all")


def test_a_spectrum_plots_itself(rng):
    found = gputs.spectral.smooth(rng.standard_normal((2, 64, 2)))
    assert_close(found.plot(1).axes[1].lines[0].get_ydata(), found.density[1, :, 1, 1].real)
    plt.close("all")


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_search_from_an_earlier_fit_is_short(model):
    table = table_for(model, steps=80)
    fit = model.fit(table)
    again = model.fit(table, start=fit)
    if np.isnan(fit.loglike).all() and fit.iterations.any():
        assert_close(again.forecast(3).upper[95], fit.forecast(3).upper[95], 1e-4)
        assert again.iterations.sum() <= fit.iterations.sum()
    elif fit.iterations.any():
        assert_close(again.loglike, fit.loglike, 1e-5)
        assert again.iterations.sum() < fit.iterations.sum()
    else:
        assert_same(again.params, fit.params)


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_fit_is_freed_without_the_garbage_collector(model, tmp_path):
    """A reference cycle would hold each panel, on the host or a device, until a full collection."""
    table_for(model).to_csv(tmp_path / "in.csv", index=False)
    columns = list("abc") if takes_systems(model) else None

    def use():
        fit = model.fit(gputs.read(tmp_path / "in.csv", value=columns))
        fit.forecast(3).to_frame(), fit.to_frame(), fit.diagnostics()
        fit.save(tmp_path / "fit", overwrite=True)

    use()
    gc.freeze()  # What exists already is not looked at.
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        use()
        gc.collect()
        homes = {str(getattr(each, "__module__", "")) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.unfreeze()
    assert not [home for home in homes if home.startswith("gputs")]
