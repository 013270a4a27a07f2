"""Jobs on real worker processes, all of them started here and listening on loopback."""

import json
import os
import socket
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest

import gputs
from gputs import ARIMA, SeriesWarning, Status, cluster
from gputs._cli import main
from gputs._cluster import pieces, staging
from gputs._dask import parts
from tests.jobs import COUNT, DAYS, MODEL, STEPS, TABLE, Y, check, in_order
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table
from tests.tables import CALENDARS, table_on, with_warnings
from tests.test_report import data_of

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_model_gives_on_a_cluster_what_one_process_gives(client, tmp_path, model):
    table = ragged_table(model)
    table.to_parquet(tmp_path / "in.parquet")
    with pytest.warns(SeriesWarning, match="1 series with values that are infinite"):
        job = cluster.fit(model, tmp_path / "in.parquet", tmp_path / "out", client, horizon=3)
    with pytest.warns(SeriesWarning):
        fit = model.fit(table)
    assert job.statuses[Status.NOT_FINITE] == 1
    expected = fit.forecast(3).to_frame()
    written = pd.read_parquet(tmp_path / "out/forecast.parquet")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, check_exact=True)
    loaded = gputs.load(job.out)
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.forecast(3).to_frame(), expected, rtol=1e-9)


def test_a_job_equals_one_process_and_a_rerun_does_what_is_missing(
    client, source, tmp_path, monkeypatch
):
    monkeypatch.setattr(pieces, "PIECE_VALUES", 9000)
    out = tmp_path / "out"
    job = cluster.fit(MODEL, source, out, client, 3)
    check(out)
    assert (job.parts, job.resumed, sum(job.workers.values()), sum(job.statuses.values())) == (
        8,
        0,
        COUNT,
        COUNT,
    )
    assert "business day" in " ".join(job.notes)
    (out / "forecast.parquet/part-00003.parquet").unlink()
    before = {path: path.stat().st_mtime_ns for path in out.glob("params.parquet/*")}
    assert cluster.fit(MODEL, source, out, client, 3).resumed == 7
    assert [path.name for path in before if path.stat().st_mtime_ns != before[path]] == [
        "part-00003.parquet"
    ]
    check(out)

    with pytest.raises(ValueError, match="another model"):
        cluster.fit(ARIMA((0, 1, 1)), source, out, client, 3)
    os.utime(next(source.rglob("*.parquet")))
    with pytest.raises(ValueError, match="another input"):
        cluster.fit(MODEL, source, out, client, 3)
    assert cluster.fit(MODEL, source, out, client, 3, overwrite=True).resumed == 0


def test_a_large_job_splits_its_rows_twice(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_VALUES", 5000)
    monkeypatch.setattr(staging, "DIRECT_SLICES", 2)
    monkeypatch.setattr(parts, "TASK_VALUES", 4000)
    TABLE[7:8].to_parquet(extra := source / "month=5/extra.parquet", index=False)
    with pytest.raises(ValueError, match=r"series '000', row 8 of .* and row 1 of .*extra"):
        cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    plan = json.loads((tmp_path / "out/_job/plan.json").read_text())
    assert (plan["parts"], plan["groups"]) == (10, 4)
    extra.unlink()
    cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    check(tmp_path / "out")
    (tmp_path / "out/params.parquet/part-00005.parquet").unlink()
    assert cluster.fit(MODEL, source, tmp_path / "out", client, 3).resumed > 0
    check(tmp_path / "out")


def test_a_second_split_passes_over_groups_that_have_no_series(client, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_VALUES", 100)
    monkeypatch.setattr(staging, "DIRECT_SLICES", 2)
    monkeypatch.setattr(parts, "part_count", lambda *_: 19)
    (table := TABLE[:298]).to_parquet(tmp_path / "in.parquet", row_group_size=40)
    cluster.fit(MODEL, tmp_path / "in.parquet", tmp_path / "out", client)
    assert_same(gputs.load(tmp_path / "out").params, MODEL.fit(table).params)


def test_one_large_csv_is_read_in_pieces_and_written_as_one(client, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 300_000)
    (tmp_path / "in.csv").write_text(
        "A title\n" + TABLE.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    )
    with pytest.raises(SystemExit, match="0"):
        main(
            f"fit {tmp_path}/in.csv --model {MODEL} --horizon 3 --report --out {tmp_path}/out "
            f"--scheduler {client.scheduler.address}".split()
        )
    check(
        tmp_path / "out",
        lambda path: pd.read_csv(
            path, dtype={"unique_id": str}, parse_dates=["ds"] * (path.stem == "forecast")
        ),
        "csv",
    )
    assert "cpu-0 (cpu)" in capsys.readouterr().out
    assert "on 400 series" in (tmp_path / "out/report.html").read_text()


def test_the_frequency_is_decided_once_for_the_job(client, tmp_path):
    """Most parts, alone, would take the day that one series has for a holiday."""
    table = TABLE[(TABLE.unique_id == "000") | (TABLE.ds != DAYS[50])]
    table.to_parquet(tmp_path / "in.parquet")
    cluster.fit(ARIMA((0, 1, 0)), f"file://{tmp_path}/in.parquet", f"file://{tmp_path}/out", client)
    assert_same(gputs.load(f"file://{tmp_path}/out").params, ARIMA((0, 1, 0)).fit(table).params)


def test_faulty_input_is_named(client, source, tmp_path):
    extra = source / "month=6/extra.parquet"
    extra.parent.mkdir()
    extra.write_bytes(b"PAR1 and no more")
    with pytest.raises(ValueError, match=r"cannot read .*extra\.parquet"):
        cluster.fit(MODEL, source, tmp_path / "out", client)
    TABLE[7:8].to_parquet(extra, index=False)
    with pytest.raises(
        ValueError, match=r"more than once in series '000', row 8 of .* and row 1 of .*extra"
    ):
        cluster.fit(MODEL, source, tmp_path / "out", client)
    with pytest.raises(ValueError, match="unfinished"):
        gputs.load(tmp_path / "out")


def test_nothing_listens_beyond_loopback(client):
    own = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {
        each.laddr.ip
        for process in own
        for each in process.net_connections()
        if each.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}


def test_another_version_is_refused(client, source, tmp_path):
    def pretend(version):
        sys.modules["gputs._version"].__version__ = version

    client.run(pretend, "0.0.0")
    try:
        with pytest.raises(RuntimeError, match=r"has gputs 0\.0\.0, but the client has"):
            cluster.fit(MODEL, source, tmp_path / "out", client)
    finally:
        client.run(pretend, gputs.__version__)


def test_an_unreachable_scheduler_is_a_clear_error(source, tmp_path, monkeypatch):
    monkeypatch.setattr("gputs._dask.workers.CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no dask scheduler answers"):
            cluster.fit(
                MODEL, source, tmp_path / "out", "tcp://{}:{}".format(*silent.getsockname())
            )
    assert not (tmp_path / "out").exists()


def test_dask_collections_give_what_memory_gives(client, rng):
    x, y = rng.standard_normal((COUNT, STEPS, 1)), Y.copy()
    y[3, :98] = np.nan
    with pytest.warns(SeriesWarning, match=r"1 of 400 series too short \(ids 3\)"):
        spread, local = MODEL.fit(da.from_array(y, (70, 30)), da.from_array(x, 90)), MODEL.fit(y, x)
    assert_same(spread.stderr, local.stderr)
    assert_same(spread.ids, local.ids)
    by_date = dd.from_pandas(TABLE.set_index("ds"), 5)
    pd.testing.assert_frame_equal(
        MODEL.fit(by_date).forecast(3).to_frame(), MODEL.fit(TABLE).forecast(3).to_frame()
    )


def test_plain_functions_are_lazy():
    y, touched = Y[:9].copy(), []
    y[:4, 80:] = np.nan
    lazy = da.from_array(y, (4, 50)).map_blocks(
        lambda block: touched.append(block.size) or block, meta=y[:0]
    )
    acov = 0.5 ** np.arange(STEPS)
    calls = [
        lambda each: gputs.stats.pacf(each, 5),
        lambda each: gputs.stats.adf(each).pvalue,
        lambda each: gputs.spectral.smooth(each).conf_int(90)[1],
        lambda each: gputs.spectral.local_whittle(each).d,
        lambda each: gputs.filters.difference(each),
        lambda each: gputs.toeplitz.solve(acov, each),
    ]
    results = [call(lazy) for call in calls]
    assert not any(touched)
    for call, result in zip(calls, results, strict=True):
        np.testing.assert_allclose(
            result.compute(scheduler="threads"), call(y), 1e-9, equal_nan=True
        )
        assert np.isfinite(call(y)).any()


@pytest.mark.filterwarnings("ignore::gputs.InputNotice", "ignore::gputs.SeriesWarning")
@pytest.mark.parametrize(
    "options", [{}, {"absent": "zero"}, {"aggregate": "sum", "freq": "W"}], ids=str
)
def test_parts_with_calendars_of_their_own(client, tmp_path, monkeypatch, options):
    monkeypatch.setattr(parts, "part_count", lambda *_: 5)
    model = gputs.AutoARIMA(None, max_p=1, max_q=1, max_P=1, max_Q=1)
    table = table_on(*CALENDARS)
    table.to_parquet(tmp_path / "in.parquet")
    job, (warning,) = with_warnings(
        cluster.fit, model, tmp_path / "in.parquet", tmp_path / "out", client, 8, **options
    )
    assert "series with absent times" in warning
    expected = model.fit(gputs.Panel.from_frame(table, **options))
    written = pd.read_parquet(tmp_path / "out/forecast.parquet").sort_values(
        ["unique_id", "ds"], ignore_index=True
    )
    pd.testing.assert_frame_equal(written, expected.forecast(8).to_frame())
    for fit in [gputs.load(job.out)] + ([] if options else [model.fit(dd.from_pandas(table, 3))]):
        pd.testing.assert_frame_equal(fit.to_frame(), expected.to_frame())
        pd.testing.assert_frame_equal(fit.forecast(8).to_frame(), written, rtol=1e-9)
        assert [sorted(each) for each in fit.notes] == [sorted(each) for each in expected.notes]


def test_a_series_with_no_future_regressors_stops_no_job(client, tmp_path):
    table = TABLE.assign(x=np.random.default_rng(0).random(len(TABLE)))
    table.to_parquet(tmp_path / "in.parquet")
    with pytest.raises(ValueError, match="exog is needed"):
        cluster.fit(MODEL, tmp_path / "in.parquet", tmp_path / "out", client, 1, exog="x")
    table.loc[(table.ds == DAYS[-1]) & (table.unique_id == "003"), "y"] = np.nan
    table.to_parquet(tmp_path / "in.parquet")
    with pytest.warns(SeriesWarning, match="399 series with no forecast"):
        cluster.fit(MODEL, tmp_path / "in.parquet", tmp_path / "out", client, 1, exog="x")
    assert pd.read_parquet(tmp_path / "out/forecast.parquet").dropna().unique_id.tolist() == ["003"]


def test_a_job_says_what_one_process_says(client, tmp_path):
    alike = TABLE[:60].assign(unique_id="000.")
    short = TABLE[:2].assign(unique_id="short")
    pd.concat([TABLE, alike, short]).to_parquet(path := tmp_path / "in.parquet", index=False)
    panel, (of_reading,) = with_warnings(gputs.read, path)
    fit, _ = with_warnings(MODEL.fit, panel)
    for _ in range(2):  # The second run finds all done.
        job, (warning,) = with_warnings(cluster.fit, MODEL, path, tmp_path / "out", client)
        assert sorted(job.notes) == sorted(panel.notes)
        assert "look alike" in of_reading
        assert of_reading in warning
        assert "1 series too short (ids short)" in warning
    notes = in_order(pd.read_parquet(tmp_path / "out/notes.parquet"))
    assert notes.notes.tolist() == fit.notes[fit.notes != ""].tolist() != []


@pytest.mark.parametrize("model", [MODEL, gputs.Ensemble([MODEL, gputs.Theta(1)])], ids=str)
def test_the_report_is_that_of_one_process(client, source, tmp_path, model):
    def texts(folder):
        page = (tmp_path / folder / "report.html").read_text()
        return page[: page.index("<script")], data_of(page)[1]

    command = f"fit {source} --model {model} --horizon 3 --calibrate --report --out {tmp_path}/one"
    with pytest.raises(SystemExit, match="0"):
        main(command.split())
    arguments = {"out": tmp_path / "out", "client": client, "horizon": 3, "calibrate": True}
    if is_added := model == MODEL:  # To a finished job.
        cluster.fit(model, source, **arguments)
    job = cluster.fit(model, source, report=True, **arguments)
    assert job.resumed == job.parts * is_added
    assert job.parts > 1
    assert texts("out") == texts("one")


def german_rows(names, spelling, delimiter):
    rows = (delimiter.join([name, str(t), spelling.format(t)]) for name in names for t in range(40))
    return "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize("delimiter", "\t;")
@pytest.mark.parametrize("is_split", [True, False], ids=["pieces", "files"])
def test_the_decimal_mark_is_decided_once(client, tmp_path, monkeypatch, delimiter, is_split):
    """Only the middle of the input shows that 1.200 has a thousands separator."""
    monkeypatch.setattr(pieces, "PIECE_BYTES", 4000)
    monkeypatch.setattr(pieces, "PIECE_VALUES", 100)
    header = delimiter.join(["unique_id", "ds", "y"]) + "\n"
    bodies = [
        german_rows([f"{prefix}{n}" for n in range(16)], spelling, delimiter)
        for prefix, spelling in zip("amz", ("1.2{:02}", "1.2{:02},0", "1.2{:02}"), strict=True)
    ]
    (folder := tmp_path / "in").mkdir()
    for number, body in enumerate(["".join(bodies)] if is_split else bodies):
        (folder / f"{number}.csv").write_text(header + body)
    model = ARIMA((0, 0, 0))
    job = cluster.fit(model, folder, tmp_path / "out", client)
    for fit in gputs.load(job.out), model.fit(gputs.read(folder)):
        assert_close(fit["const"], np.full(48, 1219.5))


def test_rows_that_are_not_data_are_not_skipped_where_a_file_is_cut(client, tmp_path, monkeypatch):
    lines = TABLE[:900].to_csv(index=False).splitlines(keepends=True)
    first = "".join(lines[:400]) + "Total,,12\n"
    monkeypatch.setattr(pieces, "PIECE_BYTES", len(first))
    (path := tmp_path / "in.csv").write_text(first + "".join(lines[400:]))
    for read in gputs.read, lambda path: cluster.fit(MODEL, path, tmp_path / "out", client):
        with pytest.raises(ValueError, match="column 'ds' is empty in row 401"):
            read(path)
    second = ["\n", "Prices\n", lines[0].replace(",y", ",price"), *lines[1:]]
    path.write_text("".join([*lines[:300], *second]))
    with pytest.raises(ValueError, match="another table starts in row 301"):
        cluster.fit(MODEL, path, tmp_path / "out", client)


def test_files_that_differ_in_their_types(client, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_VALUES", 100)
    table = TABLE[:998].assign(unique_id=lambda rows: rows.unique_id.astype("int64"))
    (folder := tmp_path / "in").mkdir()
    narrow = table[:499].assign(ds=table.ds.dt.date).astype({"unique_id": "int16"})
    narrow.to_parquet(folder / "a.parquet", index=False)
    table[499:].to_parquet(folder / "b.parquet", index=False)
    job = cluster.fit(MODEL, folder, tmp_path / "out", client)
    for fit in gputs.load(job.out), MODEL.fit(gputs.read(folder)):
        pd.testing.assert_frame_equal(fit.to_frame(), MODEL.fit(table).to_frame())
    TABLE[998:1200].to_parquet(folder / "c.parquet", index=False)
    for read in gputs.read, lambda path: cluster.fit(MODEL, path, tmp_path / "other", client):
        with pytest.raises(ValueError, match=r"type of the ids: int16 in .*a\.parquet.*c\.parquet"):
            read(folder)
