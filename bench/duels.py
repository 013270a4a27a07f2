"""Works that are a panel, our call on it and each peer's, with answers that must agree."""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np
import pytest

import gputs
from bench.race import BACKENDS, TARGETS, Target
from tests.oracles import assert_close


@dataclasses.dataclass(frozen=True)
class Duel:
    """One work, with the least ratio that it should reach and the aim.

    Attributes:
        make: Gives the arrays, with a row for each of ``count`` series.
        peers: For each name, a function of those arrays and how many series it is given.
        check: Takes our answers for those series and the peer's.
    """

    work: str
    least: float
    aim: float | None
    count: int
    make: Callable
    ours: Callable
    peers: dict
    check: Callable = lambda ours, theirs: assert_close(ours, theirs, 1e-7)

    def arrays(self):
        made = self.make(self.count)
        return made if isinstance(made, tuple) else (made,)


def one_by_one(peer):
    return lambda *arrays: np.array([peer(*each) for each in zip(*arrays, strict=True)])


def races(duels):
    """Register the targets, and return a parametrisation by duel and by contestant."""
    cases = []
    for duel in duels:
        TARGETS[duel.work] = [Target(tuple(duel.peers), duel.least, duel.aim)]
        cases += [
            pytest.param(duel, name, id=f"{duel.work}-{name}") for name in (*BACKENDS, *duel.peers)
        ]
    return pytest.mark.parametrize(("duel", "contestant"), cases)


def run(race, duel, contestant):
    arrays = duel.arrays()
    if contestant in BACKENDS:
        with gputs.config(backend=contestant):
            assert np.isfinite(duel.ours(*arrays)).all()
            race.time(duel.work, contestant, duel.count, lambda: duel.ours(*arrays))
        return
    peer, count = duel.peers[contestant]
    some = [each[:count] for each in arrays]
    with warnings.catch_warnings(action="ignore"):
        duel.check(duel.ours(*some), peer(*some))
        race.time(duel.work, contestant, count, lambda: peer(*some), rounds=1)
