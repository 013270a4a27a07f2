"""What a fit offers, and how wrong calls are refused."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gputs
from gputs import ARIMA, Panel, Status
from gputs._models.spelling import parse_model
from tests.oracles import assert_close, assert_same, dense_arima, simulate_arima

MODEL = ARIMA((1, 1, 1))
Y = simulate_arima(np.random.default_rng(3), MODEL, [0.6, 0.3, 1], 3, 90)


def test_a_fit_keeps_its_own_data_and_leaves_the_input_alone(backend):
    y, x = Y.copy(), np.cos(np.arange(90.0))
    fit, expected = MODEL.fit(y, x), MODEL.fit(Y, x.copy())
    assert_same(y, Y)
    y[:], x[:] = 0, 0
    assert_same(fit.residuals, expected.residuals)
    assert_same(fit.stderr, expected.stderr)
    with pytest.raises(ValueError, match="read-only"):
        fit.params[0, 0] = 1


def test_apply_keeps_the_parameters_and_matches_ids(backend):
    fit = MODEL.fit(Panel(Y[:, :70], ids=["a", "b", "c"]))
    later = fit.apply(Panel(Y[[2, 0]], ids=["c", "a"]))
    assert_same(later.params, fit.params[[2, 0]])
    assert_same(later.stderr, fit.stderr[[2, 0]])
    loglike, mean, _ = dense_arima(MODEL, fit.params[2], Y[2], horizon=4)
    assert_close(later.loglike[0], loglike)
    assert_close(later.forecast(4).mean[0], mean)
    assert later.nobs.tolist() == [89, 89]
    with pytest.raises(ValueError, match="no series 'z'"):
        fit.apply(Panel(Y[:1], ids=["z"]))
    with pytest.raises(ValueError, match="no ids to match"):
        fit.apply(Y[:2])


def test_apply_to_data_that_the_parameters_cannot_describe(backend):
    line = np.arange(90.0)
    fit = MODEL.fit([line[:50], line[:50], Y[0]])
    with pytest.warns(gputs.SeriesWarning):
        later = fit.apply([line, Y[0], [1, np.inf, 2]])
    assert later.status.tolist() == [Status.CONSTANT, Status.SINGULAR, Status.NOT_FINITE]
    assert_close(later.forecast(2).mean[0], [90, 91])


def test_an_earlier_fit_as_the_start(backend):
    fit = MODEL.fit(Panel(Y[:2], ids=["a", "b"]))
    again = MODEL.fit(Panel(Y[::-1], ids=["new", "b", "a"]), start=fit)
    assert again.iterations[1:].max() <= 1 < again.iterations[0]
    assert_close(again.loglike, MODEL.fit(Y[::-1]).loglike, 1e-7)


def test_maxiter_keeps_the_last_estimates(backend):
    with pytest.warns(gputs.SeriesWarning, match="3 of 3 series did not converge") as caught:
        fit = MODEL.fit(Y, start=[0, 0, 1], maxiter=1)
    assert caught[0].filename == __file__
    assert (fit.status == Status.MAX_ITER).all()
    assert_close(fit.loglike, MODEL.loglike(Y, fit.params))


def test_frames_and_summaries():
    fit = MODEL.fit(Panel(Y, ids=["a", "b", "c"]))
    frame = fit.to_frame()
    assert " ".join(frame) == (
        "unique_id status ar.L1 ar.L1.stderr ma.L1 ma.L1.stderr "
        "sigma2 sigma2.stderr loglike aic aicc bic nobs"
    )
    assert frame.status.tolist() == ["ok"] * 3
    assert_same(frame["ma.L1"], fit["ma.L1"])
    forecast = fit.select("b").forecast(2, level=(80, 99.5))
    frame = forecast.to_frame()
    assert list(frame) == ["unique_id", "ds", "mean", "lo-80", "hi-80", "lo-99.5", "hi-99.5"]
    assert frame.ds.tolist() == [90, 91]
    assert_close(frame["hi-80"], (forecast.mean + 1.2815515655446004 * forecast.stderr)[0])
    assert "3 series: 3 ok" in fit.summary()
    assert f"{fit.stderr[1, 0]:.5g}" in fit.summary("b")
    assert fit.select(np.array([True, False, True])).ids.tolist() == ["a", "c"]
    assert_same(pickle.loads(pickle.dumps(fit)).forecast(2).mean, fit.forecast(2).mean)


def test_every_form_of_exog_agrees(rng):
    x = rng.standard_normal((90, 2))
    expected = MODEL.fit(Y, x)
    assert_same(MODEL.fit(Y, np.stack([x] * 3)).params, expected.params)
    assert_same(MODEL.fit(list(Y), [x] * 3).params, expected.params)
    named = MODEL.fit(Y, pd.DataFrame(x, columns=["price", "promo"]))
    assert named.param_names[:2] == ("price", "promo")
    future = pd.DataFrame({"promo": x[:3, 1], "price": x[:3, 0]})
    assert_same(named.forecast(3, exog=future).mean, expected.forecast(3, exog=x[:3]).mean)
    late = np.where(np.arange(90) < 10, np.nan, Y[0])
    assert_same(MODEL.fit(late, x).params, MODEL.fit(Y[0, 10:], x[10:]).params)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ARIMA((1, 1)), ValueError, r"order must be \(p, d, q\)"),
        (lambda: ARIMA((1, -1, 0)), ValueError, "d in order"),
        (lambda: ARIMA((1.5, 0, 0)), TypeError, "p in order"),
        (lambda: ARIMA((1, 0, 0), (1, 0, 0, 1)), ValueError, "s in seasonal_order"),
        (lambda: ARIMA((4, 0, 0), (1, 0, 0, 4)), ValueError, "share a lag"),
        (lambda: ARIMA((1, 0, 0), (9, 0, 0, 9000)), ValueError, "the limit is"),
        (lambda: ARIMA((1, 0, 0), constant="yes"), TypeError, "constant"),
        (lambda: MODEL.fit(Y, method="exat"), ValueError, "did you mean 'exact'"),
        (lambda: MODEL.fit(Y, tol=0), ValueError, "tol"),
        (lambda: MODEL.fit(Y * 1j), TypeError, "y must hold real numbers"),
        (lambda: MODEL.fit(["a", "b"]), TypeError, "y must hold real numbers"),
        (lambda: MODEL.fit(Y[..., None]), ValueError, "one variable"),
        (lambda: MODEL.fit(3.0), ValueError, "y must be"),
        (lambda: MODEL.fit(Y, np.ones(5)), ValueError, "exog must be"),
        (lambda: MODEL.fit(Y, "price"), ValueError, "column 'price'"),
        (lambda: MODEL.loglike(Y, [1, 2]), ValueError, "ar.L1, ma.L1, sigma2"),
        (lambda: MODEL.fit(Y).forecast(0), ValueError, "h must be"),
        (lambda: MODEL.fit(Y).forecast(10**9), ValueError, "h must be"),
        (lambda: MODEL.fit(Y).forecast(1, level=0.95), ValueError, "per cent"),
        (lambda: MODEL.fit(Y).forecast(1, exog=[1]), ValueError, "without regressors"),
        (lambda: MODEL.fit(Y[0], Y[1]).forecast(1), ValueError, "exog is needed"),
        (lambda: MODEL.fit(Y[0], Y[1]).forecast(1, exog=[np.nan]), ValueError, "finite"),
        (lambda: MODEL.fit(Y).cov_params("robust"), ValueError, "kind"),
        (lambda: MODEL.fit(Y)["ma.l1"], KeyError, "did you mean 'ma.L1'"),
        (lambda: Panel(Y, ids=[1, 1, 2]), ValueError, "distinct"),
    ],
)
def test_wrong_calls_name_the_argument(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    "text", ["arima(0,1,1)(0,1,1)[12]", "arima(2,0,1)", "arima(0,1,1,constant=true)"]
)
def test_spellings_round_trip(text):
    assert str(parse_model(text)) == text
    assert parse_model(text.upper().replace(",", " , ")) == parse_model(text)


@pytest.mark.parametrize(
    "text",
    [
        "arima",
        "arima(1,1)",
        "arima(1,1,1)(1,1,1)",
        "arima(1,x,1)",
        "arima(1 2,0,1)",
        "arima(1,1,1,c=1)",
    ],
)
def test_bad_spellings_get_an_example(text):
    with pytest.raises(ValueError, match="Write it like"):
        parse_model(text)
