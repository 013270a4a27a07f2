"""Starting from an earlier fit, and the commands forecast and backtest on a cluster."""

import io

import numpy as np
import pandas as pd
import pytest

import gputs
from gputs import ARIMA, AutoARIMA, SeriesWarning, Status, cluster
from gputs._dask import parts
from gputs._models.spelling import parse_model
from tests.jobs import DAYS, MODEL, TABLE, command, in_order
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, table_for
from tests.tables import CALENDARS, table_on, with_warnings

pytestmark = pytest.mark.xdist_group("nightly")
# It lacks the last day, the first series and a few more.
EARLIER = TABLE[(TABLE.ds < DAYS[-1]) & ~TABLE.unique_id.isin(["000", "123", "399"])]


def test_auto_keeps_each_model_and_searches_only_for_new_series(backend, m3):
    series = m3[:: 24 if backend.name == "cpu" else 300]
    model = AutoARIMA(12) if backend.name == "cpu" else AutoARIMA(max_p=2, max_q=1)
    earlier = model.fit([np.full(30, 5.0), *(each[:-12] for each in series[1:])])
    later = model.fit(series, start=earlier)
    assert later.models[1:].tolist() == earlier.models[1:].tolist()
    afresh = model.fit(series)
    assert later.models[0] == afresh.models[0]
    assert later.models.tolist() != afresh.models.tolist()
    for n in range(1, len(series), 4):
        own = parse_model(later.models[n])
        names = own.fit(series[n]).param_names
        at = [later.param_names.index(name) for name in names]
        assert_close(later.loglike[n], own.loglike(series[n], later.params[n, at])[0])
        assert later.loglike[n] > own.fit(series[n], start=earlier.params[n, at]).loglike[0] - 0.01
    with pytest.raises(ValueError, match="no start but an earlier fit"):
        model.fit(series, start=earlier.params)


def test_a_kept_model_that_no_longer_suits_its_series_is_chosen_again(m3):
    earlier = AutoARIMA(12).fit(m3[700:720])
    assert earlier.orders[:, 3:].any()
    with pytest.warns(SeriesWarning, match="with a new model, since the earlier one could not"):
        later = AutoARIMA(12).fit([each[:11] for each in m3[700:720]], start=earlier)
    assert later.ok.all()
    assert not later.orders[:, 3:].any()


@pytest.mark.filterwarnings("ignore::gputs.InputNotice", "ignore::gputs.SeriesWarning")
def test_a_new_series_on_another_calendar_stops_no_start():
    model = AutoARIMA(None, max_p=1, max_q=1, max_P=1, max_Q=1)
    table = table_on(*CALENDARS)
    whole = model.fit(table)
    earlier = model.fit(table[table.unique_id == table.unique_id.iloc[0]])
    assert earlier.param_names != whole.param_names
    assert model.fit(table, start=earlier).models.tolist() == whole.models.tolist()


@pytest.mark.parametrize("model", [MODEL, AutoARIMA()], ids=str)
@pytest.mark.parametrize("counts", [(None, 3), (3, 7), (5, 2)], ids=str)
def test_a_job_starts_as_one_process_does(client, tmp_path, monkeypatch, model, counts):
    EARLIER.to_parquet(path := tmp_path / "in.parquet")
    out = tmp_path / "out"
    if counts[0] is None:
        model.fit(EARLIER).save(out / "fit.gputs")
    else:
        monkeypatch.setattr(parts, "part_count", lambda *_: counts[0])
        cluster.fit(model, path, out, client)
    expected = model.fit(TABLE, start=gputs.load(out))
    assert expected.iterations.sum() != model.fit(TABLE).iterations.sum()
    TABLE.to_parquet(path)
    monkeypatch.setattr(parts, "part_count", lambda *_: counts[1])
    cluster.fit(model, path, out, client, start=out, overwrite=True)
    pd.testing.assert_frame_equal(gputs.load(out).to_frame(), expected.to_frame(), check_exact=True)
    assert_same(gputs.load(out).iterations, expected.iterations)


def test_a_start_from_a_few_series_or_from_no_ids(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "part_count", lambda *_: 4)
    EARLIER[:150].to_parquet(path := tmp_path / "few.parquet")
    cluster.fit(MODEL, path, few := tmp_path / "few", client)
    cluster.fit(MODEL, source, out := tmp_path / "out", client, start=few)
    assert_same(gputs.load(out).params, MODEL.fit(TABLE, start=gputs.load(few)).params)
    with pytest.raises(ValueError, match="another start"):
        cluster.fit(MODEL, source, out, client)
    with pytest.raises(ValueError, match="earlier fit has parameters"):
        cluster.fit(ARIMA((0, 1, 1)), source, tmp_path / "other", client, start=few)
    MODEL.fit(np.random.default_rng(0).random((3, 40))).save(path := tmp_path / "array.gputs")
    with pytest.raises(ValueError, match="no ids"):
        cluster.fit(MODEL, source, tmp_path / "other", client, start=path)


def both_ways(text, client, capsys):
    """Return what a command prints in one process, and on the cluster."""
    outputs = []
    for where in "", f"--scheduler {client.scheduler.address}":
        status, output, errors = command(f"{text} {where}", capsys)
        assert status == 0, errors
        outputs.append(output)
    return outputs


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_model_forecasts_and_backtests_as_in_one_process(
    client, tmp_path, capsys, monkeypatch, model
):
    monkeypatch.setattr(parts, "part_count", lambda *_: 2)
    table = table_for(model, 5, 60)
    table.to_parquet(path := tmp_path / "in.parquet")
    model.fit(table[(table.unique_id != "002") & (table.ds < table.ds.max())]).save(
        tmp_path / "fit"
    )
    one, many = both_ways(f"forecast {tmp_path}/fit --data {path} --horizon 2", client, capsys)
    frames = [in_order(pd.read_csv(io.StringIO(each))) for each in (one, many)]
    pd.testing.assert_frame_equal(*frames, check_exact=True)
    assert (frames[0]["mean"].isna() == (frames[0].unique_id == 2)).all()
    values = ",".join(table.columns[2:])
    text = f"backtest {path} --model {model} --value {values} --horizon 2 --windows 2"
    one, many = both_ways(text, client, capsys)
    assert one == many


def test_a_forecast_and_a_backtest_beside_a_fit_leave_it_whole(client, source, tmp_path, capsys):
    EARLIER.to_parquet(path := tmp_path / "in.parquet")
    cluster.fit(MODEL, path, out := tmp_path / "out", client, 1)
    there = f"--out {out} --format parquet --scheduler {client.scheduler.address}"
    forecast = f"forecast {out} --data {source} --horizon 3 {there}"
    assert command(forecast, capsys)[0] == 2
    status, _, errors = command(f"{forecast} --overwrite", capsys)
    assert (status, "need a fit of their own (ids 000, 123, 399)" in errors) == (0, True)
    assert "parts were done before" in command(forecast, capsys)[1]
    assert command(f"backtest {source} --model {MODEL} --horizon 3 {there}", capsys)[0] == 0
    applied, _ = with_warnings(gputs.load(out).apply, TABLE)
    assert (applied.status == Status.NEW).sum() == 3
    for name, expected in (
        ("forecast", applied.forecast(3)),
        ("backtest", gputs.backtest(MODEL, TABLE, 3)),
    ):
        written = in_order(pd.read_parquet(out / f"{name}.parquet"))
        pd.testing.assert_frame_equal(
            written, expected.to_frame(), check_exact=True, check_dtype=False
        )
    TABLE.assign(unique_id="x" + TABLE.unique_id).to_parquet(path)
    status, _, errors = command(f"{forecast.replace(str(source), str(path))} --overwrite", capsys)
    assert (status, "none of the series" in errors) == (2, True)


def test_newer_data_are_read_from_the_columns_of_the_fit(client, tmp_path, capsys):
    table = TABLE[:998].assign(shop="a", revenue=lambda rows: 1e6 + rows.y)
    table = pd.concat([table, table.assign(shop="b")]).rename(columns={"unique_id": "id"})
    table.to_csv(path := tmp_path / "in.csv", index=False)
    text = f"fit {path} --model {MODEL} --id shop,id --value revenue --out {tmp_path}/out"
    assert command(text, capsys)[0] == 0
    for output in both_ways(f"forecast {tmp_path}/out --data {path} --horizon 1", client, capsys):
        assert_close(pd.read_csv(io.StringIO(output))["mean"], np.full(20, 1e6), 1e-3)


def test_ids_that_are_times_may_change_their_unit(client, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "part_count", lambda *_: 3)
    table = TABLE[:2998].assign(
        unique_id=lambda rows: pd.to_datetime(rows.unique_id.astype(int), unit="D")
    )
    for unit, start in ("ns", None), ("ms", tmp_path / "ns"):
        table.astype({"unique_id": f"M8[{unit}]"}).to_parquet(path := tmp_path / "in.parquet")
        cluster.fit(MODEL, path, tmp_path / unit, client, start=start, id="unique_id", time="ds")
    cold, warm = (gputs.load(tmp_path / unit).iterations for unit in ("ns", "ms"))
    assert warm.max() <= 1 < cold.min()
