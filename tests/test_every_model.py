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
from tests.oracles import assert_close
from tests.panels import MODELS, table_for, takes_systems

CLAIMS = [(model, method) for model in MODELS for method in model.methods]


def test_no_model_is_left_out():
    assert {type(model) for model in MODELS} == {each.model for each in SPELLINGS.values()}


@pytest.mark.filterwarnings("ignore:.*edge of stationarity")
@pytest.mark.parametrize(("model", "method"), CLAIMS, ids=str)
def test_the_same_results_by_every_route(backend, tmp_path, model, method):
    table = table_for(model, count=2, steps=32)[:32]
    table.to_csv(tmp_path / "in.csv", index=False)
    with gputs.config(backend="cpu"):
        fit = model.fit(table, method=method)
        expected = fit.forecast(3)
    assert fit.ok.all()
    command = (
        f"fit {tmp_path}/in.csv --model {model} --method {method} --horizon 3 --out {tmp_path}/out"
    )
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    assert_close(
        pd.read_csv(tmp_path / "out/forecast.csv")["hi-80"], expected.upper[80].ravel(), 1e-4
    )
    loaded = gputs.load(tmp_path / "out")
    assert_close(loaded.loglike, fit.loglike, 1e-6)
    assert_close(loaded.forecast(3).lower[95], expected.lower[95], 1e-4)
    assert_close(loaded.apply(table).fitted[:, 8:], fit.fitted[:, 8:], 1e-4)
    if backend.name == "cpu":
        table = table_for(model, count=4)
        spread = model.fit(
            dd.from_pandas(table.sort_values("ds").reset_index(drop=True), 3), method=method
        )
        pd.testing.assert_frame_equal(spread.to_frame(), model.fit(table, method=method).to_frame())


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


@pytest.mark.parametrize("model", MODELS[:1] + MODELS[4::2], ids=str)
def test_plots_show_the_data_and_the_forecast(model):
    table = table_for(model)
    fit = model.fit(table)
    data, forecast = fit.plot("001", h=4).axes[0].lines
    assert_close(data.get_ydata(), table.iloc[32:64, 2])
    assert_close(forecast.get_ydata(), fit.forecast(4).mean[1].reshape(4, -1)[:, 0])
    for name in {"plot_irf", "plot_components", "plot_volatility"} & set(dir(fit)):
        assert np.isfinite(getattr(fit, name)("001").axes[-1].lines[-1].get_ydata()).any()
    plt.close("all")


def test_a_spectrum_plots_itself(rng):
    found = gputs.spectral.smooth(rng.standard_normal((2, 64, 2)))
    assert_close(found.plot(1).axes[1].lines[0].get_ydata(), found.density[1, :, 1, 1].real)
    plt.close("all")


@pytest.mark.parametrize("model", [MODELS[n] for n in (6, 7, 8, 9, 10)], ids=str)
def test_a_search_from_an_earlier_fit_is_short(model):
    fit = model.fit(table := table_for(model, steps=80))
    again = model.fit(table, start=fit)
    assert_close(again.loglike, fit.loglike, 1e-5)
    assert again.iterations.sum() < fit.iterations.sum()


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
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        use()
        gc.collect()
        homes = {str(getattr(each, "__module__", "")) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [home for home in homes if home.startswith("gputs")]
