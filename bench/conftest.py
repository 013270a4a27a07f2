"""Each benchmark checks its answers, then times one core; the ratios are printed at the end."""

import collections
import os

os.environ["RAYON_NUM_THREADS"] = "1"  # Before rustima starts its pool.

import pytest
import threadpoolctl

import gputs
from bench import recording
from bench.race import Race, report


def pytest_addoption(parser):
    parser.addoption(
        "--r-loglike", help="a CSV of unique_id, airline, rich: likelihoods at R's M3 estimates"
    )
    parser.addoption("--record", action="store_true", help="keep the figures for the manual")
    parser.addoption("--fred-md", help="the FRED-MD file, for the factor model")
    parser.addoption("--searched", type=int, default=10_000, help="series in the cluster's search")


@pytest.fixture(autouse=True)
def one_core():
    with threadpoolctl.threadpool_limits(1), gputs.config(backend="cpu", threads=1, progress=False):
        yield


_timings = collections.defaultdict(dict)


@pytest.fixture
def race(benchmark):
    return Race(benchmark, _timings)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("time for one series")
    terminalreporter.write_line(f"{gputs.info()}\n\n{report(_timings)}")
    if terminalreporter.config.getoption("--record"):
        recording.keep(_timings)
