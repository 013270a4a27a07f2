"""A simulation of each method of estimation: ``python -m bench.methods [--record]``."""

import itertools
import sys
import timeit
import warnings

import numpy as np

import gputs
from bench import record

SERIES = 2000
CASES = [
    ("AR(2)", gputs.ARIMA((2, 0, 0)), [0, 1.7, -0.95, 1], "ar.L2"),
    ("ARFIMA(1,d,0)", gputs.ARFIMA(1, 0), [0, 0.3, 0.4, 1], "d"),
]
METHODS = [
    ("exact", None),
    ("whittle", None),
    ("debiased", None),
    ("whittle", "hann"),
    ("reml", None),
]


def row(model, y, name, truth, method, taper):
    seconds = min(
        timeit.repeat(lambda: model.fit(y, method=method, taper=taper), number=1, repeat=2)
    )
    fit = model.fit(y, method=method, taper=taper)
    column = fit.param_names.index(name)
    error = fit.params[:, column] - truth[column]
    # An estimate with no standard error counts as not covered.
    covered = np.mean(abs(error) < 1.96 * fit.stderr[:, column])
    label = method + (f", {taper}" if taper else "")
    cells = [f"{error.mean():+.4f}", f"{np.sqrt(np.mean(error**2)):.4f}", f"{covered:.1%}"]
    return [label, *cells, f"{1e6 * seconds / len(y):,.0f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", gputs.SeriesWarning)
    with gputs.config(backend="cpu", threads=1):
        for (title, model, truth, name), length in itertools.product(CASES, (128, 1024)):
            y = model.simulate(truth, length, SERIES, seed=0)
            for method, taper in METHODS:
                cells = [title, f"{length:,}", *row(model, y, name, truth, method, taper)]
                print(*cells, sep="\t", flush=True)
                if "--record" in sys.argv:
                    record.update("methods", {", ".join(cells[:3]): cells})
