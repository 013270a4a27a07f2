"""ARIMA fits against rustima, statsforecast and statsmodels; how they scale; Ctrl-C."""

import functools
import os
import signal
import subprocess
import sys
import threading
import time
import timeit
import warnings

import numpy as np
import pandas as pd
import pytest

import gputs
from bench.race import BACKENDS, FACTS, TARGETS, Target
from gputs._cli.workloads import WORKLOADS
from tests.oracles import assert_close, dense_arima

MODELS = {
    "arma": gputs.ARIMA((2, 0, 1)),
    "cancelling arma": gputs.ARIMA((2, 0, 1)),
    "white noise": gputs.ARIMA((2, 0, 1)),
    "airline": gputs.ARIMA((0, 1, 1), (0, 1, 1, 12)),
    "seasonal": gputs.ARIMA((2, 1, 2), (1, 0, 1, 12)),
}
SHORT = {
    "arma": MODELS["arma"],
    "airline": MODELS["airline"],
    "ar(1)": gputs.ARIMA((1, 0, 0)),
    "arima(1,1,1)": gputs.ARIMA((1, 1, 1)),
}
PEERS = ("rustima", "statsforecast")
TARGETS["arma"] = [
    Target(PEERS, 500, 1500),
    Target(PEERS, 3, 10, ours="numpy"),
    Target(("cpu",), 1 / 1.2, 1, ours="10 times the series", is_charted=False),
    Target(("cpu",), 1 / 12, 1 / 10, ours="10 times the length", is_charted=False),
]
TARGETS["cancelling arma"] = TARGETS["white noise"] = [Target(PEERS, 50, 150)]
TARGETS["airline"] = [Target(PEERS, 600, 1500)]
TARGETS["seasonal"] = [Target(PEERS, 50, 200)]
SAMPLE = 40  # Series that a peer is timed on, spread over the panel.


def rustima(model, series):
    from rustima import sarimax_batch_fit

    fits = sarimax_batch_fit(
        series,
        model.order,
        model.seasonal_order or (0, 0, 0, 0),
        concentrate_scale=True,
        simple_differencing=True,
        trend="c" if model.constant else None,
    )
    return [each.get("loglike", np.nan) for each in fits]


def statsforecast(model, series):
    from statsforecast.models import ARIMA

    *seasonal, period = model.seasonal_order or (0, 0, 0, 1)
    peer = ARIMA(
        order=model.order,
        seasonal_order=tuple(seasonal),
        season_length=period,
        include_mean=model.constant,
    )

    def loglike(y):
        try:
            return peer.fit(y).model_["loglik"]
        except ValueError:  # Its failures count at the time they took.
            return np.nan

    return list(map(loglike, series))


def statsmodels(model, series):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    options = {
        "trend": "c" if model.constant else "n",
        "concentrate_scale": True,
        "simple_differencing": True,
    }
    seasonal = model.seasonal_order or (0, 0, 0, 0)
    return [
        SARIMAX(y, None, model.order, seasonal, **options).fit(disp=False, cov_type="none").llf
        for y in series
    ]


def is_the_dense_likelihood(model, loglike, series):
    assert np.isfinite(loglike).all()
    fit = model.fit(series[:10])
    for row in np.flatnonzero(fit.status == gputs.Status.OK)[:2]:
        assert_close(loglike[row], dense_arima(model, fit.params[row], series[row])[0], 1e-7)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("work", MODELS)
def test_gputs(race, work, backend):
    race.ours(work, backend, functools.partial(is_the_dense_likelihood, MODELS[work]))


@pytest.mark.parametrize("peer", [rustima, statsforecast, statsmodels])
@pytest.mark.parametrize("work", MODELS)
def test_peer(race, work, peer):
    series = list(WORKLOADS[work].make(SAMPLE)[0])
    with warnings.catch_warnings(action="ignore"):
        shortfall = MODELS[work].fit(series).loglike - peer(MODELS[work], series)
        # A peer's optimum may be a worse one, but only by a little for each observation.
        assert -0.05 < np.nanmedian(shortfall) < 0.1 * min(map(len, series)), (
            "the peer is not solving the same problem"
        )
        race.time(
            work,
            peer.__name__,
            SAMPLE,
            lambda: peer(MODELS[work], series),
            rounds=1 if peer is statsmodels else 3,
        )


@pytest.mark.parametrize(
    ("contestant", "backend", "series"),
    [("numpy", "numpy", 2000), ("10 times the series", "cpu", 100_000)],
)
def test_variants(race, contestant, backend, series):
    race.ours(
        "arma",
        backend,
        functools.partial(is_the_dense_likelihood, MODELS["arma"]),
        series,
        contestant,
    )


def test_ten_times_the_length(race):
    (y,) = WORKLOADS["arma"].make(10_000, 10_000)
    assert_close(MODELS["arma"].fit(y).params.mean(axis=0), [3, 0.5, -0.3, 0.4, 1], 1e-3)
    race.time("arma", "10 times the length", len(y), lambda: MODELS["arma"].fit(y))


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_takes_under_a_second(threads):
    panel = gputs.Panel(WORKLOADS["arma"].make(5000)[0])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
    began = time.perf_counter()
    with gputs.config(threads=threads), pytest.raises(KeyboardInterrupt):
        gputs.ARIMA((2, 0, 2), (1, 0, 1, 168)).fit(panel)
    signal.signal(signal.SIGINT, before)
    assert time.perf_counter() - began < 2


@pytest.mark.parametrize(
    ("work", "column", "share"), [("airline", "airline", 0.995), ("seasonal", "rich", 0.95)]
)
def test_optima_are_no_worse_than_rs(request, work, column, share):
    if not (path := request.config.getoption("--r-loglike")):
        pytest.skip("needs --r-loglike")
    reference = pd.read_csv(path).sort_values("unique_id")[column].to_numpy()
    fit = MODELS[work].fit(WORKLOADS[work].make(1428)[0])
    no_worse = (fit.loglike >= reference - 0.01)[np.isfinite(reference)].mean()
    FACTS[f"optima of {work}"] = (
        f"The likelihood of `{MODELS[work]}` is no worse than that of R's `arima` on "
        f"{no_worse:.1%} of the monthly series of M3."
    )
    assert no_worse >= share
    assert fit.ok.mean() >= 0.995


@pytest.mark.parametrize("work", SHORT)
def test_one_short_series(race, work):
    series, model, name = WORKLOADS["arma"].make(20, 200)[0], SHORT[work], f"one {work} of 200"
    is_the_dense_likelihood(model, model.fit(series).loglike, series)
    TARGETS[name] = [Target(("rustima",), 1, 3, is_charted=False)]
    ours, theirs = (
        lambda fit=fit: [*map(fit, series)] for fit in (model.fit, lambda y: rustima(model, [y]))
    )
    race.in_turns(name, len(series), {"cpu": ours, "rustima": theirs}, rounds=7)


def test_starting_up(benchmark, tmp_path):
    """With compiled bytecode, as after an install."""
    environment = {
        **os.environ,
        "PYTHONPYCACHEPREFIX": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "",
    }

    def seconds(*arguments):
        run = functools.partial(
            subprocess.run,
            [sys.executable, *arguments],
            check=True,
            env=environment,
            capture_output=True,
        )
        return min(timeit.repeat(run, number=1, repeat=5))

    seconds("tests/m3_file.py", tmp_path / "m3.csv")
    job = f"-m gputs fit {tmp_path}/m3.csv --model {MODELS['airline']} --horizon 18"
    job += f" --overwrite --out {tmp_path}/out"
    whole = benchmark.pedantic(seconds, job.split(), rounds=1)
    beyond = seconds("-c", "import gputs") - seconds("-c", "import numpy")
    FACTS["starting up"] = (
        f"`import gputs` takes {beyond:.2f} s beyond NumPy (at most 0.3), and the whole M3 "
        f"command {whole:.1f} s (at most 2)."
    )
