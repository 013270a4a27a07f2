"""What a prompt and a notebook show."""

import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd

import gputs

Y = np.random.default_rng(0).standard_normal((3, 40))
PANEL = gputs.Panel(Y, ids=["<b>a", "007", "c"])
MODEL = gputs.ARIMA((1, 0, 0))


def test_a_summary_is_text_that_shows_as_a_table():
    fit = MODEL.fit(PANEL)
    both = gputs.backtest([MODEL, gputs.SeasonalNaive(1)], PANEL, 3)
    for summary in fit.summary(), fit.summary("<b>a"), both[0].summary(), both.summary():
        assert isinstance(summary, str)
        assert repr(summary) == str(summary) == json.loads(json.dumps(summary))
        page = pickle.loads(pickle.dumps(summary))._repr_html_()
        assert "<b>" not in page
        assert page.count("<tr>") == len(summary.split("\n\n")[1].splitlines())
    assert f"<td>{fit['ar.L1'][0]:.5g}</td>" in fit.summary("<b>a")._repr_html_()


def test_a_forecast_shows_its_first_numbers():
    forecast = MODEL.fit(PANEL).forecast(5)
    title, _, *lines, footer = repr(forecast).splitlines()
    shown = pd.read_csv(io.StringIO("\n".join(lines)), sep=r"\s+", dtype={"unique_id": str})
    pd.testing.assert_frame_equal(shown, forecast.to_frame()[:12], check_dtype=False, rtol=1e-4)
    assert (title, footer[:15]) == ("Forecast: 3 series, 5 steps", "and 3 more rows")
    assert "<td>&lt;b&gt;a</td>" in forecast._repr_html_()
    assert "y2" in repr(gputs.VAR(1).fit(Y.T).forecast(1))
    assert repr(MODEL.fit(Y[:0]).forecast(2)) == "Forecast: 0 series, 2 steps"


def test_a_notebook_draws_each_plot_once():
    script = """
from IPython.core.interactiveshell import InteractiveShell

shell = InteractiveShell.instance()
shell.enable_gui = lambda gui=None: None
shown = []
shell.display_pub.publish = lambda data, **_: shown.append(data)
shell.displayhook.write_format_data = lambda data, _=None: shown.append(data)
shell.run_cell("%matplotlib inline")
shell.run_cell("import gputs; fit = gputs.ARIMA((1, 0, 0)).fit([1, 3, 2, 5, 4, 6, 3, 7, 2, 1])")
counts = []
for cell in "fit.plot()", "figure = fit.plot()", "figure", "fit.plot(); fit.plot()":
    shown.clear()
    shell.run_cell(cell).raise_error()
    counts.append(sum("image/png" in each for each in shown))
print(counts)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("[1, 1, 1, 2]\n"), done.stdout + done.stderr
