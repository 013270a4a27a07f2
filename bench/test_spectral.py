"""Periodograms and long memory against SciPy, whittlehurst and pyelw."""

import numpy as np
import pyelw
import pytest
import scipy.fft
import whittlehurst

import gputs
from bench.race import BACKENDS, TARGETS, Target
from gputs._cli.workloads import WORKLOADS
from tests.oracles import assert_close

TARGETS["periodogram"] = [Target(("rfft",), 1 / 1.5, 1 / 1.1, is_charted=False)]
TARGETS["whittle"] = [Target(("whittlehurst",), 15, 40)]
TARGETS["exact fgn"] = [Target(("whittlehurst",), 4, 15)]
TARGETS["local whittle"] = [Target(("pyelw",), 30, 80)]

PEERS = {
    "whittle": ("whittlehurst", lambda y: whittlehurst.whittle(y, "arfima") - 0.5),
    "exact fgn": ("whittlehurst", whittlehurst.tdml),
    "local whittle": ("pyelw", lambda y: pyelw.LW().fit(y).d_hat_),
}


def check_fit(work, model, method):
    def check(loglike, y):
        fit = model.fit(y[:5], method=method)
        assert_close(loglike[:5], fit.loglike)
        assert_close(fit.params[:, 1], list(map(PEERS[work][1], y[:5])), 0.01, scale=1)

    return check


CHECKS = {
    "periodogram": lambda density, y: assert_close(
        density[-1], abs(np.fft.rfft(y[-1])[1:]) ** 2 / (2048 * np.pi)
    ),
    "whittle": check_fit("whittle", gputs.ARFIMA(), "whittle"),
    "exact fgn": check_fit("exact fgn", gputs.FGN(), "exact"),
    "local whittle": lambda d, y: assert_close(d[-1], PEERS["local whittle"][1](y[-1]), 1e-5),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("work", CHECKS)
def test_gputs(race, work, backend):
    race.ours(work, backend, CHECKS[work])


def test_periodogram_against_the_bare_rfft(race):
    (y,) = WORKLOADS["periodogram"].make(10_000)
    actions = {"cpu": lambda: WORKLOADS["periodogram"].run(y), "rfft": lambda: scipy.fft.rfft(y)}
    CHECKS["periodogram"](actions["cpu"](), y)
    race.in_turns("periodogram", len(y), actions, rounds=21)


@pytest.mark.parametrize("work", PEERS)
def test_peer(race, work):
    (y,), (name, peer) = WORKLOADS[work].make(50), PEERS[work]
    race.time(work, name, len(y), lambda: list(map(peer, y)))
