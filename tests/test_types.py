"""mypy accepts a user's right script, and finds each mistake in a wrong one."""

import os
import re
import subprocess
import sys
from pathlib import Path

import gputs

START = """\
from typing import Any, assert_type

import numpy as np

import gputs

y = np.ones((3, 50))
"""
RIGHT = """
import dask.array

risk = assert_type(gputs.GARCH(dist="t").fit(y), gputs.GarchFit)
system = assert_type(gputs.VAR(2, trend="ct").fit(y, method="exact"), gputs.VectorFit)
chosen = assert_type(gputs.AutoARIMA(12, ic="bic").fit(y), gputs.AutoFit)
parts = assert_type(gputs.UnobservedComponents("linear").fit(y), gputs.ComponentsFit)
plain = assert_type(gputs.ARIMA((1, 0, 0), transform="log").fit(y), gputs.Fit)
assert_type(gputs.DynamicFactor().fit(y), gputs.FactorFit)
assert_type(risk.apply(y).select([0]), gputs.GarchFit)
assert_type(risk.volatility, np.ndarray[Any, np.dtype[Any]])

print(system.irf(8)[:, 0].shape, chosen.orders.sum(axis=0), parts.components["level"].mean())
print(plain.forecast(3).lower[95] + 1, plain.cov_params("opg"), plain.model.order)
assert_type(gputs.load("fit.gputs", model=gputs.GARCH()), gputs.GarchFit)
assert_type(gputs.stats.acf(y, 5), np.ndarray[Any, np.dtype[Any]])
spread: dask.array.Array
print(gputs.stats.acf(spread, 5).compute())
models: list[gputs.Model[gputs.Fit]] = [gputs.GARCH(), gputs.FGN()]
with gputs.config(backend="cpu"):
    print([gputs.backtest(model, y, 3).mase.mean() for model in models])
"""
# Each line, with the code of the one error that it must give.
WRONG = {
    "gputs.GARCH().fit(y).volatilty": "attr-defined",
    "gputs.ARIMA((1, 0, 0)).fit(y).volatility": "attr-defined",
    "gputs.VAR(1).fit(y).irf(4).shap": "attr-defined",
    "gputs.AutoARIMA().fit(y).forecast(3).means": "attr-defined",
    "gputs.UnobservedComponents().fit(y).components.band": "attr-defined",
    "gputs.GRACH()": "attr-defined",
    "text: str = gputs.FGN().fit(y).params": "assignment",
    "gputs.GARCH(dist='student')": "arg-type",
    "gputs.VAR(1, trend='t')": "arg-type",
    "gputs.AutoARIMA(ic='hq')": "arg-type",
    "gputs.ARIMA((1, 0, 0), transform='sqrt')": "arg-type",
    "gputs.FGN().fit(y, method='whitle')": "arg-type",
    "gputs.FGN().fit(y).cov_params('robust')": "arg-type",
    "gputs.stats.adf(y, regression='t')": "call-overload",
    "gputs.spectral.smooth(y, window='hann')": "call-overload",
    "gputs.read('sales.csv', absent='zeros')": "arg-type",
    "gputs.config(backend='gpu')": "arg-type",
}


def test_mypy_tells_a_right_script_from_a_wrong_one(tmp_path):
    (tmp_path / "right.py").write_text(START + RIGHT)
    (tmp_path / "wrong.py").write_text(START + "\n".join(WRONG) + "\n")
    options = ["--strict", "--follow-imports=silent", "--no-error-summary"]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "right.py", "wrong.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(Path(gputs.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    found = re.findall(r"^(\S+):(\d+): error: .*\[([a-z-]+)\]$", checked.stdout, re.M)
    first = START.count("\n") + 1
    expected = [("wrong.py", str(line), code) for line, code in enumerate(WRONG.values(), first)]
    assert found == expected, checked.stdout + checked.stderr
