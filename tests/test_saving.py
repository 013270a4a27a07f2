"""Saved fits: the same forecasts without the data, and clear errors for broken files."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import gputs
from gputs import ARIMA, SeriesWarning
from gputs._models.spelling import parse_model
from gputs._protocol.estimator import intake_of
from gputs._results import sealing
from tests.fuzzing import AMOUNTS, fuzz, mutations
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, table_for, takes_gaps

STORED = Path(__file__).parent / "saved"


def reloaded(fit, folder, model=None):
    fit.save(folder / "fit.gputs", overwrite=True)
    return gputs.load(folder / "fit.gputs", model)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_gaps_regressors_and_failures_survive(tmp_path, rng, model):
    table = table_for(model, 4, 40, gaps=takes_gaps(model))
    values = list(table.columns[2:])
    future = None
    if intake_of(model).regressors:
        table["x"] = rng.standard_normal(len(table))
        future = rng.standard_normal((30, 1))
    table.loc[table.ds > "2009", values] = np.nan
    table.loc[table.unique_id == "001", values] = np.nan
    with pytest.warns(SeriesWarning):
        fit = model.fit(table, exog=None if future is None else "x")
    loaded = reloaded(fit, tmp_path)
    assert (type(loaded), loaded.model) == (type(fit), model)
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(
        loaded.forecast(5).to_frame(), fit.forecast(5).to_frame(), rtol=1e-9
    )
    assert_close(
        loaded.select("000").forecast(30, exog=future).upper[95],
        fit.forecast(30, exog=future).upper[95][:1],
    )
    has_errors = hasattr(model, "loglike") or isinstance(model, gputs.AutoETS | gputs.Decomposed)
    has_errors |= isinstance(model, gputs.OLS | gputs.SUR | gputs.VECM | gputs.BayesianVAR)
    has_errors |= isinstance(model, gputs.SETAR | gputs.HAR)
    assert np.isfinite(fit.cov_params()).any() == has_errors
    np.testing.assert_array_equal(reloaded(loaded, tmp_path).cov_params(), fit.cov_params())
    with pytest.raises(ValueError, match=r"fit\.apply\(y\)"):
        loaded.residuals  # noqa: B018
    with pytest.warns(SeriesWarning):
        assert_same(loaded.apply(table).residuals, fit.residuals)


def test_the_file_holds_a_state_and_not_the_data(tmp_path):
    model = ARIMA((1, 1, 1), (0, 1, 1, 12))
    fit = model.fit(1e9 + model.simulate([0.5, -0.3, -0.6, 1], 5000, 20, seed=0))
    assert_close(
        reloaded(fit, tmp_path).forecast(100).mean - 1e9, fit.forecast(100).mean - 1e9, 1e-6
    )
    assert (tmp_path / "fit.gputs").stat().st_size < 20_000
    with pytest.raises(FileExistsError, match="overwrite"):
        fit.save(tmp_path / "fit.gputs")


def test_a_users_own_model_and_a_tapered_method(tmp_path, rng):
    def decay(params, lags):
        return params**lags

    model, y = (
        gputs.Stationary(decay, {"rate": (0.01, 0.99)}),
        rng.standard_normal((2, 50)).cumsum(axis=1),
    )
    fit = model.fit(y, method="debiased", taper=("tukey", 0.2), band=(0, 2))
    with pytest.raises(ValueError, match="model="):
        reloaded(fit, tmp_path)
    loaded = reloaded(fit, tmp_path, model)
    assert_close(loaded.forecast(3).mean, fit.forecast(3).mean)
    assert_close(loaded.apply(y).loglike, fit.loglike)


@pytest.mark.parametrize(
    "path",
    sorted([*STORED.glob("*/*.gputs"), *STORED.glob("*/job")]),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_files_of_every_format_version_still_open(path):
    """Each folder has files as that version wrote them, and their forecasts. Never remake them."""
    expected, fit = (
        json.loads((path.parent / "forecasts.json").read_text())[path.stem],
        gputs.load(path),
    )
    forecast = fit.forecast(8)
    assert str(fit.model) == expected["model"]
    assert_close(np.array([forecast.mean, forecast.upper[95]])[:, :, -1], expected["last"])
    assert_close(np.nansum(fit.stderr), expected["stderr"])
    assert str(forecast.to_frame().ds.iloc[-1].date()) == "2010-04-01"


def test_every_model_has_a_stored_fit():
    stored = {type(gputs.load(path).model) for path in STORED.glob("*/*.gputs")}
    public = (getattr(gputs, name) for name in gputs.__all__)
    models = {each for each in public if isinstance(each, type) and issubclass(each, gputs.Model)}
    # A file cannot hold the functions that define the other two.
    assert models - stored == {gputs.Model, gputs.Stationary, gputs.StateSpaceModel}


def test_a_truncated_damaged_newer_or_foreign_file(tmp_path):
    path = tmp_path / "fit.gputs"
    model = ARIMA((1, 1, 1), (0, 0, 1, 4))
    table = table_for(model)
    model.fit(table).save(path)
    whole, saved = path.read_bytes(), pq.read_table(path)
    for broken in (
        whole[:-9],
        whole[: len(whole) // 2],
        b"",
        whole[:200] + bytes(40) + whole[240:],
    ):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match="truncated, damaged"):
            gputs.load(path)
    header = json.loads(saved.schema.metadata[b"gputs"]) | {"format": 3}
    pq.write_table(saved.replace_schema_metadata({"gputs": json.dumps(header)}), path)
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        gputs.load(path)
    table.to_parquet(path)
    with pytest.raises(ValueError, match="not a saved fit"):
        gputs.load(path)


def test_no_flipped_bit_goes_unnoticed(tmp_path):
    model = ARIMA((0, 1, 1))
    model.fit(table_for(model, 3, 30, gaps=True)).save(path := tmp_path / "fit.gputs")
    whole = path.read_bytes()
    table = sealing.opened(whole)
    accepted = 0
    for position in range(len(whole)):
        broken = bytearray(whole)
        broken[position] ^= 1 << position % 8
        path.write_bytes(broken)
        with contextlib.suppress(ValueError):
            gputs.load(path)
            found = sealing.opened(bytes(broken))
            assert str(found.to_pydict()) == str(table.to_pydict())
            assert found.schema.metadata == table.schema.metadata
            accepted += 1
    assert accepted < 40  # They are in the names of the two things that check the rest.


def test_the_header_of_a_first_release_file_is_checked_too(tmp_path):
    whole = (STORED / "1/arima.gputs").read_bytes()
    (path := tmp_path / "fit.gputs").write_bytes(whole.replace(b'"step": 3', b'"step": 1', 1))
    with pytest.raises(ValueError, match="damaged"):
        gputs.load(path)


def test_a_saved_fit_whose_rows_a_user_has_filtered_opens(tmp_path):
    fit = ARIMA((0, 1, 1)).fit(table_for(ARIMA((0, 1, 1))))
    fit.save(path := tmp_path / "fit.gputs")
    pq.write_table(pq.read_table(path).slice(1), path)
    assert_same(gputs.load(path).params, fit.params[1:])


@AMOUNTS
def test_any_bytes_give_a_fit_or_a_message(tmp_path, examples):
    samples = [path.read_bytes() for path in sorted(STORED.glob("*/*.gputs"))]
    fuzz(tmp_path, examples, mutations(samples), lambda path: gputs.load(path).to_frame())


@AMOUNTS
def test_any_spelling_gives_a_model_that_spells_itself_or_a_message(tmp_path, examples):
    def parse(path):
        model = parse_model(path.read_text(errors="replace"))
        assert parse_model(str(model)) == model

    fuzz(tmp_path, examples, mutations([*map(str, MODELS), "auto", "uc(ar=2)[12]"]), parse)
