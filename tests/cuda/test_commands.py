"""The command line and dask workers, on the simulated GPUs."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import gputs
from gputs import ARIMA, cluster
from gputs._cli import main
from gputs._dask import parts
from tests import simulator
from tests.oracles import assert_close, assert_same
from tests.panels import table_for

MODEL = ARIMA((1, 0, 0))
brief = pytest.mark.brief


def command(*words, **variables):
    return subprocess.run(
        [sys.executable, "-m", "gputs", *map(str, words)],
        env=simulator.environment(**variables),
        capture_output=True,
        text=True,
    )


@brief
def test_the_command_line_fits_on_the_gpu_and_ends_cleanly(simulated, tmp_path):
    table = table_for(MODEL)
    table.to_csv(tmp_path / "in.csv", index=False)
    options = ["--model", MODEL, "--horizon", 3, "--out", tmp_path / "out", "--backend", "cuda"]
    done = command("fit", tmp_path / "in.csv", *options, "--device", 1)
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("gputs: compiling") for line in done.stderr.splitlines())
    with gputs.config(backend="cpu"):
        expected = MODEL.fit(table).forecast(3).upper[95]
    assert_close(pd.read_csv(tmp_path / "out/forecast.csv")["hi-95"], expected.ravel(), 1e-6)


@pytest.mark.parametrize(("lacking", "named"), [("cublas", "cuBLAS"), ("cufft", "cuFFT")])
def test_a_gpu_without_a_library_is_not_used_and_fails_the_check(simulated, lacking, named):
    done = command("check", GPUTS_SIMULATE_WITHOUT=lacking)
    first, second, *_, last = done.stdout.splitlines()
    assert done.returncode == 1
    assert first.startswith("The GPU has FAILED")
    assert f"({named}) lacks a library" in first
    assert second.startswith("cpu: ")
    assert "FAILED" in last


def test_check_fails_for_a_device_that_is_not_there(simulated, monkeypatch, capsys):
    monkeypatch.setattr("gputs._backends.check.KERNELS", [])
    with gputs.config(backend="auto"), pytest.raises(SystemExit, match="1"):
        main(["check", "--device", "5"])
    assert "GPU 5 does not open" in capsys.readouterr().out


def test_check_fails_on_a_gpu_whose_kernels_pass_but_whose_fits_differ(
    simulated, monkeypatch, capsys
):
    import cupy

    def wrong(values, n, right=cupy.fft.rfft):
        return right(values, n) * (1.01 if n > 4 else 1)

    monkeypatch.setattr(cupy.fft, "rfft", wrong)
    monkeypatch.setattr("gputs._backends.check.KERNELS", [])
    with pytest.raises(SystemExit, match="1"):
        main(["check"])
    failed = [
        line[:32].strip() for line in capsys.readouterr().out.splitlines() if "MISMATCH" in line
    ]
    assert failed == ["fit of Whittle ARFIMA", "spectrum of a system"]


def test_compiling_is_announced_once_and_loading_is_not(simulated, tmp_path):
    first, second = (command("info", GPUTS_SIMULATE_CACHE=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("compiling for the GPU") == 1
    assert str(tmp_path) in first.stderr
    assert "Simulated A100" in second.stdout
    assert not second.stderr


def test_bench_times_the_whole_job_beside_the_cpu(simulated):
    options = ["--backend", "cuda", "--backend", "cpu", "--workload", "arma", "--scale", 0.0004]
    done = command("bench", *options, "--json")
    assert done.returncode == 0, done.stderr
    timings = json.loads(done.stdout)["timings"]
    assert [each["backend"] for each in timings] == ["cuda", "cpu"]
    assert all(each["job_seconds"] > 0 for each in timings)
    assert timings[0]["compile_seconds"] > 0 == timings[1]["compile_seconds"]


def launched():
    from tests.simulator.device import hardware

    kernels = {each.name.split("<")[0] for each in hardware.launches}
    return os.environ["CUDA_VISIBLE_DEVICES"], kernels, hardware.faults


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"backend": "auto"}, {"gpu-0": "3", "gpu-1": "5", "cpu-2": ""}),
        ({"backend": "cuda"}, {"gpu-0": "3", "gpu-1": "5", "gpu-0.1": "3"}),
        ({"backend": "auto", "device": 1}, {"gpu-1": "5", "cpu-1": "", "cpu-2": ""}),
    ],
)
def test_local_workers_follow_the_settings(simulated, monkeypatch, options, expected):
    def place(dask_worker):
        return dask_worker.name, os.environ["CUDA_VISIBLE_DEVICES"]

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    with gputs.config(**options), cluster.local(3) as client:
        assert dict(client.run(place).values()) == expected


def test_no_workers_start_for_a_gpu_that_is_asked_for_but_unusable(simulated):
    with gputs.config(device=7), pytest.raises(RuntimeError, match="GPU 7 does not open"):
        cluster.local(1)


def test_two_workers_each_fit_on_their_own_gpu(simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setattr(parts, "LEAST_TASK_VALUES", 100)
    table = table_for(MODEL, count=120, steps=100)
    table.to_parquet(tmp_path / "in.parquet")
    with cluster.local() as client:
        job = cluster.fit(MODEL, tmp_path / "in.parquet", tmp_path / "out", client, horizon=2)
        seen = client.run(launched)
    assert job.parts == 2
    assert list(job.workers) == ["gpu-0 (cuda)", "gpu-1 (cuda)"]
    assert sorted(device for device, _, _ in seen.values()) == ["3", "5"]
    for _, kernels, faults in seen.values():
        assert {"arima_descend", "arima_predict"} <= {name.split("<")[0] for name in kernels}
        assert not faults
    assert_same(gputs.load(job.out).params, MODEL.fit(table).params)
