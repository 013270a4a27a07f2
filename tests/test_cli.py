import io
import json

import numpy as np
import pandas as pd
import pytest

from gputs import ARIMA, GARCH, __version__, backtest
from gputs._cli import main
from tests.oracles import assert_close

IDS = ["007", "=1+1", "NA"]
Y = np.random.default_rng(5).standard_normal((3, 48)).cumsum(axis=1)
FRAME = pd.DataFrame(
    {
        "unique_id": np.repeat(IDS, 48),
        "ds": np.tile(pd.date_range("2020-01", periods=48, freq="MS"), 3),
        "y": Y.ravel(),
    }
)
FIT = "fit in.csv --model arima(0,1,1)(0,1,1)[12] --horizon 2 --out out"


@pytest.fixture
def gputs(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that has in.csv; returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("in.csv", index=False)

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, *capsys.readouterr()

    return run


def test_fit_writes_what_the_library_gives(gputs, backend):
    status, output, errors = gputs(f"{FIT} --backend {backend.name}")
    assert (status, errors) == (0, "")
    assert "3 series" in output
    fit = ARIMA((0, 1, 1), (0, 1, 1, 12)).fit(Y)
    params, forecast = (
        pd.read_csv(f"out/{name}.csv", dtype=str, keep_default_na=False)
        for name in ("params", "forecast")
    )
    assert params.unique_id.tolist() == ["007", "'=1+1", "NA"]
    assert_close(params.loglike.astype(float), fit.loglike)
    assert forecast.ds[:2].tolist() == ["2024-01-01", "2024-02-01"]
    assert_close(forecast["hi-95"].astype(float), fit.forecast(2).upper[95].ravel())


def test_parquet_keeps_ids_exactly(gputs):
    FRAME.to_parquet("in.parquet")
    assert gputs(FIT.replace(".csv", ".parquet") + " --format parquet --level 50,90")[0] == 0
    assert pd.read_parquet("out/params.parquet").unique_id.tolist() == IDS
    assert list(pd.read_parquet("out/forecast.parquet"))[3:] == ["lo-50", "hi-50", "lo-90", "hi-90"]


def test_earlier_results_are_replaced_only_when_asked(gputs, tmp_path):
    assert gputs(FIT)[0] == 0
    (tmp_path / "out/notes.txt").write_text("mine")
    status, _, errors = gputs(FIT)
    assert (status, "--overwrite" in errors) == (2, True)
    assert gputs(f"{FIT} --overwrite --horizon 0")[0] == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "fit.gputs",
        "notes.txt",
        "params.csv",
    ]


def test_a_failed_write_leaves_nothing(gputs, tmp_path, monkeypatch):
    def write_until_full(table, path, format):
        path.write_text("half")
        if path.stem == "forecast":
            raise OSError("No space left on device")

    monkeypatch.setattr("gputs._data.output.write_table", write_until_full)
    assert gputs(FIT)[::2] == (1, "gputs: No space left on device\n")
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_failed_series_are_counted_and_fail_only_when_strict(gputs):
    FRAME[:100].to_csv("in.csv", index=False)
    status, output, errors = gputs(FIT)
    assert (status, "1 too_short" in output, "ids NA" in errors) == (0, True, True)
    assert gputs(f"{FIT} --overwrite --strict")[0] == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("in.csv", "absent.csv", "does not exist"),
        ("in.csv", "junk.csv", "not a text file"),
        ("arima", "arma", "did you mean 'arima'"),
        ("--horizon 2", "--horizon -2", "--horizon"),
        ("--horizon 2", "--value sales", "no column 'sales'"),
        ("--horizon 2", "--level high", "--level"),
        ("--horizon 2", "--backend gpu", "backend must be"),
        ("--out out", "--out in.csv/out", "is a file"),
    ],
)
def test_wrong_calls_get_one_line(gputs, tmp_path, old, new, message):
    (tmp_path / "junk.csv").write_bytes(b"\xff\x00,\n\x01")
    status, _, errors = gputs(FIT.replace(old, new))
    assert (status, message in errors, errors.count("\n")) == (2, True, 1), errors
    assert not (tmp_path / "out").exists()


def test_info_and_check_without_a_gpu(gputs, no_gpu):
    assert "no usable GPU or driver" in gputs("info")[1]
    status, output, _ = gputs("check")
    assert (status, "No GPU is checked" in output, "MISMATCH" in output) == (0, True, False)
    status, _, errors = gputs(f"{FIT} --backend cuda")
    assert (status, "no usable GPU" in errors) == (1, True)


def test_check_fails_on_a_mismatch(gputs, monkeypatch):
    monkeypatch.setattr("gputs._kernels.rivals.FLAT_STDERR", 0.05)
    status, output, _ = gputs("check --backend cpu")
    assert (status, output.count("MISMATCH")) == (1, 1)


def test_bench_times_each_back_end(gputs, no_gpu):
    status, output, _ = gputs("bench --workload airline --scale 0.005 --json")
    timings = {each["backend"]: each for each in json.loads(output)["timings"]}
    assert (status, list(timings)) == (0, ["cpu", "numpy"])
    assert all(each["job_seconds"] > 0 for each in timings.values())
    *_, header, row = gputs("bench --backend cpu --workload pacf --scale 0.001")[1].splitlines()
    assert "transfer s" in header
    assert (header.split()[-1], row.split()[-1]) == ("speed-up", "1.00")


def test_forecast_from_saved_results_and_newer_data(gputs):
    FRAME[FRAME.ds < "2023-07"].to_csv("old.csv", index=False)
    assert gputs(FIT.replace("in.csv", "old.csv"))[0] == 0
    status, output, _ = gputs("forecast out --horizon 2")
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(output)), pd.read_csv("out/forecast.csv"))
    assert "--overwrite" in gputs("forecast out --horizon 6 --out out")[2]
    assert gputs("forecast out --horizon 6 --data in.csv --out out --overwrite")[0] == 0
    expected = ARIMA((0, 1, 1), (0, 1, 1, 12)).fit(Y[:, :42]).apply(Y).forecast(6)
    assert_close(pd.read_csv("out/forecast.csv")["mean"], expected.mean.ravel())
    assert gputs("forecast absent --horizon 2")[::2] == (2, "gputs: absent does not exist\n")


def test_the_summary_says_what_was_assumed(gputs):
    FRAME.pivot(index="ds", columns="unique_id", values="y").to_csv("in.csv", sep=";", decimal=",")
    status, output, _ = gputs("fit in.csv --model auto --out out")
    assert status == 0
    assert all(
        part in output for part in ("is a series", "decimal comma", "step every month", "auto[12]")
    )


def test_the_version_and_the_short_help(gputs):
    assert gputs("--version") == (0, f"gputs {__version__}\n", "")
    for command in "", "fit", "check":
        assert gputs(f"{command} -h") == gputs(f"{command} --help")
        assert gputs(f"{command} -h")[0] == 0


@pytest.mark.parametrize(
    "command", [FIT, "forecast first --data in.csv --out out", "backtest in.csv --model naive"]
)
def test_a_notice_is_printed_once(gputs, command):
    gputs("fit in.csv --model naive --out first")
    FRAME.replace({"=1+1": "na"}).to_csv("in.csv", index=False)
    status, output, errors = gputs(f"{command} --horizon 2")
    assert (status, output.count("look alike"), errors.count("look alike")) == (0, 0, 1)
    assert "The series are named by 'unique_id'. The times are in 'ds'." in output


def test_backtest_and_log_returns(gputs):
    FRAME.assign(y=np.exp(FRAME.y / 50)).to_csv("in.csv", index=False)
    status, output, _ = gputs(
        "backtest in.csv --model garch --log-returns --horizon 1 --windows 5 --out out"
    )
    assert (status, "exceedances-99" in output) == (0, True)
    assert_close(
        pd.read_csv("out/backtest.csv").rmse, backtest(GARCH(), np.diff(Y) / 50, 1, 5).rmse, 1e-5
    )


def test_notes_are_printed_and_written_and_newer_data_are_read_alike(gputs):
    sold = FRAME.drop(index=[5, 47]).assign(year=FRAME.ds.dt.year, month=FRAME.ds.dt.month)
    pd.concat([sold, sold]).drop(columns="ds").to_csv("in.csv", index=False)
    status, _, errors = gputs(f"{FIT} --time year,month --aggregate mean --absent zero")
    assert (status, errors) == (
        0,
        "gputs: 1 of 3 series with absent times counted as zeros (ids 007)\n",
    )
    assert pd.read_csv("out/notes.csv", dtype=str).to_numpy().tolist() == [
        ["007", "With absent times counted as zeros."]
    ]
    pd.concat([sold, sold, sold[:30].assign(unique_id="new")]).drop(columns="ds").to_csv(
        "in.csv", index=False
    )
    status, output, errors = gputs("forecast out --horizon 2 --data in.csv")
    assert status == 0
    assert "need a fit of their own (ids new)" in errors
    assert_close(
        pd.read_csv(io.StringIO(output))["mean"][:6], pd.read_csv("out/forecast.csv")["mean"]
    )
