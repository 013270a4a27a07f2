"""A seeded search for inputs that cost far more than their neighbours: ``python -m bench.sweep``.

Each trial draws a model, a length and a season, and times the whole job on a plain panel and on
the same panel with one thing changed.
"""

import argparse
import functools
import timeit
import warnings

import numpy as np

import gputs
from gputs._display.summary import table

SERIES = 16
HORIZON = 12
MODELS = {
    "arma": lambda season: gputs.ARIMA((1, 0, 1)),
    "airline": lambda season: gputs.ARIMA((0, 1, 1), (0, 1, 1, season)),
    "auto": gputs.AutoARIMA,
    "components": lambda season: gputs.UnobservedComponents("level", season),
    "arfima": lambda season: gputs.ARFIMA(),
    "garch": lambda season: gputs.GARCH(),
}


def with_gaps(rng, y, count):
    y = y.copy()
    for row in y:
        row[rng.choice(np.arange(1, len(row) - 1), count, replace=False)] = np.nan
    return y, None


CHANGES = {
    "2 gaps": lambda rng, y: with_gaps(rng, y, 2),
    "8 gaps": lambda rng, y: with_gaps(rng, y, 8),
    "10% missing": lambda rng, y: with_gaps(rng, y, y.shape[1] // 10),
    "unequal lengths": lambda rng, y: ([row[j:] for j, row in enumerate(y)], None),
    "5 regressors": lambda rng, y: (y, rng.standard_normal((y.shape[1] + HORIZON, 5))),
}


def job(model, y, x):
    fit = model.fit(y, None if x is None else x[:-HORIZON])
    return fit.stderr, fit.forecast(HORIZON, exog=None if x is None else x[-HORIZON:])


def seconds(model, y, x=None):
    action = functools.partial(job, model, y, x)
    first = timeit.timeit(action, number=1)
    return first if first > 0.5 else min(timeit.repeat(action, number=1, repeat=3))


def trial(rng, name, change):
    season = int(rng.choice([4, 7, 12, 24, 52]))
    length = int(max(season, 12) * rng.integers(5, 12))
    model = MODELS[name](season)
    y = gputs.GARCH().simulate([0, 0.05, 0.1, 0.85], length, SERIES, seed=rng.integers(2**31))
    if name in ("airline", "auto", "components"):
        y = y + 0.3 * y[::-1].cumsum(axis=1) + np.resize(2 * rng.standard_normal(season), length)
    return seconds(model, *CHANGES[change](rng, y)) / seconds(model, y), str(model), length, change


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=2, help="trials of each model and change")
    chosen = parser.parse_args()
    rng = np.random.default_rng(chosen.seed)
    cases = [(name, change) for name in MODELS for change in CHANGES] * chosen.rounds
    with gputs.config(threads=1, progress=False), warnings.catch_warnings(action="ignore"):
        found = sorted((trial(rng, *each) for each in cases), reverse=True)
    rows = [[model, str(length), change, f"{ratio:.1f}"] for ratio, model, length, change in found]
    print(table(["model", "length", "change", "times the plain panel"], rows[:15]))


if __name__ == "__main__":
    main()
