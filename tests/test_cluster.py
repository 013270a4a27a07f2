"""Jobs on real worker processes, all of them started here and listening on loopback."""

import errno
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
import yaml

import gputs
from gputs import ARIMA, SeriesWarning, Status, cluster
from gputs._cli import main
from gputs._cluster import pieces, staging
from gputs._dask import parts
from tests.oracles import assert_close, assert_same
from tests.panels import MODELS, ragged_table
from tests.tables import CALENDARS, table_on, with_warnings

pytestmark = pytest.mark.xdist_group("cluster")
MODEL, COUNT, STEPS = ARIMA((1, 1, 1)), 400, 100
Y = MODEL.simulate([0.5, -0.2, 1], STEPS, COUNT, seed=0)
DAYS = pd.bdate_range("2023-01-02", periods=STEPS)
TABLE = pd.DataFrame(
    {
        "unique_id": np.repeat([f"{n:03}" for n in range(COUNT)], STEPS),
        "ds": np.tile(DAYS, COUNT),
        "y": Y.ravel(),
    }
).drop(index=[5, 777])


@pytest.fixture(scope="module")
def client():
    with cluster.local(2) as started:
        yield started


@pytest.fixture
def source(tmp_path):
    """Partitioned by date, so that no file has a whole series."""
    TABLE.assign(month=TABLE.ds.dt.month).to_parquet(
        tmp_path / "in", partition_cols=["month"], index=False
    )
    return tmp_path / "in"


def check(out, read=pd.read_parquet, suffix="parquet"):
    """Each series exactly once, as one process gives it."""
    fit = MODEL.fit(TABLE)
    for name, expected in (("params", fit.to_frame()), ("forecast", fit.forecast(3).to_frame())):
        got = read(out / f"{name}.{suffix}").sort_values(
            "unique_id", kind="stable", ignore_index=True
        )
        pd.testing.assert_frame_equal(
            got, expected, check_dtype=False, check_exact=suffix == "parquet"
        )
    assert_close(gputs.load(out).forecast(3).upper[95], fit.forecast(3).upper[95])
    assert not [*out.rglob("*.partial"), *out.glob("_job/stage")]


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


def test_a_job_that_the_first_release_planned_resumes(client, source, tmp_path):
    cluster.fit(MODEL, source, out := tmp_path / "out", client, 3)
    plan = json.loads((path := out / "_job/plan.json").read_text())
    del plan["groups"], plan["identity"]["saved format"]
    plan["identity"]["version of gputs"] = "0.1.0"
    path.write_text(json.dumps(plan))
    (out / "fit.gputs/part-00002.parquet").unlink()
    assert cluster.fit(MODEL, source, out, client, 3).resumed == 7
    check(out)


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


def sabotage(kind, marker):
    """On a worker: at its third part's second file, die once, or run out of space."""
    from gputs._data import output

    write, calls = vars(output).setdefault("unharmed", output.write_table), []

    def harmful(table, file, format):
        calls.append(file.write(b"half") if len(calls) >= 5 else 0)
        if calls[-1] and kind == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        if calls[-1] and not marker.exists():
            marker.touch()
            file.flush()
            os._exit(9)
        file.seek(0)
        write(table, file, format)

    output.write_table = harmful if kind else write


def test_a_full_disk_and_a_rerun(client, source, tmp_path):
    client.run(sabotage, "full", None)
    with pytest.raises(OSError, match=r"cannot write .*No space left"):
        cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    client.run(sabotage, None, None)
    assert 0 < cluster.fit(MODEL, source, tmp_path / "out", client, 3).resumed < 8
    check(tmp_path / "out")


def test_a_worker_dies_in_the_middle_of_a_write(client, source, tmp_path):
    client.run(sabotage, "die", tmp_path / "died")
    cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    client.wait_for_workers(2)
    client.run(sabotage, None, None)
    assert (tmp_path / "died").exists()
    check(tmp_path / "out")


def test_the_whole_job_is_killed_and_rerun(client, source, tmp_path):
    out = tmp_path / "out"
    command = f"fit {source} --model {MODEL} --horizon 3 --out {out} --format parquet"
    with subprocess.Popen(
        [sys.executable, "-m", "gputs", *command.split(), "--workers", "1"]
    ) as job:
        while not [*out.glob("_job/records/[0-9]*")]:
            assert job.poll() is None
            time.sleep(0.002)
        for process in [*psutil.Process(job.pid).children(recursive=True)[::-1], job]:
            process.kill()
    assert not (out / "_job/done.json").exists()
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--scheduler", client.scheduler.address])
    check(out)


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


def test_the_compose_files_commands_run_a_job(source, tmp_path):
    services = yaml.safe_load((Path(__file__).parents[1] / "docker/compose.yaml").read_text())[
        "services"
    ]
    assert all(
        port.startswith("127.0.0.1:")
        for each in services.values()
        for port in each.get("ports", ())
    )
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    started = []
    try:
        for name in ("scheduler", "cpu-worker"):
            words = [
                word.replace("8786", port).replace("//scheduler", "//127.0.0.1")
                for word in services[name]["entrypoint"] + services[name]["command"]
            ]
            private = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            started.append(
                subprocess.Popen(
                    [sys.executable, "-m", *words, *private],
                    cwd=tmp_path,
                    stderr=subprocess.DEVNULL,
                )
            )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("gputs._dask.workers.CONNECT_SECONDS", 60)
            job = cluster.fit(MODEL, source, tmp_path / "out", f"tcp://127.0.0.1:{port}", 3)
    finally:
        for process in started[::-1]:
            process.terminate()
            process.wait(30)
    assert job.statuses[Status.OK] > 300
    check(tmp_path / "out")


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
