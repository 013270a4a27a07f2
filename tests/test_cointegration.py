"""Johansen's method, Engle and Granger's test and the screen of pairs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.stats import false_discovery_control
from statsmodels.tsa import coint_tables
from statsmodels.tsa.vector_ar import vecm

import gputs
from gputs import VECM, SeriesWarning, Status, stats
from gputs._stats import rank_laws
from tests.oracles import assert_close, assert_same


def systems(rng, count, steps, k=3, rank=1, drift=0.1):
    """The first variables follow the others, which are random walks."""
    y = (drift + rng.standard_normal((count, steps, k))).cumsum(axis=1)
    errors = lfilter([1], [1, -0.5], rng.standard_normal((count, steps, rank)), axis=1)
    y[..., :rank] = y[..., rank:] @ rng.uniform(0.5, 1, (k - rank, rank)) + errors
    return y


def test_the_danish_data(backend):
    y = sm.datasets.danish_data.load_pandas().data[["lrm", "lry", "ibo", "ide"]]
    test = stats.johansen(y, 1, "ci", 4)
    np.testing.assert_allclose(test.trace[0], [49.14437, 19.05691, 8.694964, 2.352233], atol=6e-6)
    fit = VECM(1, 1, "ci", 4).fit(y)
    np.testing.assert_allclose(fit.beta[0, :, 0], [1, -1.032949, 5.206919, -4.215879], atol=6e-7)


@pytest.mark.parametrize(
    ("lags", "rank", "code", "seasons", "regressors"),
    [
        (1, 1, "co", 0, 0),
        (2, 2, "ci", 4, 1),
        (0, 1, "n", 0, 0),
        (1, 2, "coli", 0, 2),
        (1, 1, "colo", 3, 0),
        (2, 1, "cili", 0, 0),
        (1, 1, "li", 0, 0),
        (1, 3, "ci", 0, 0),
    ],
)
def test_a_vecm_equals_statsmodels(backend, rng, lags, rank, code, seasons, regressors):
    y = systems(rng, 2, 90, rank=min(rank, 2))
    y[1, 80:] = np.nan
    x = rng.standard_normal((90, regressors)) if regressors else None
    past, future = (x[:80], x[80:85]) if regressors else (None, None)
    fit = VECM(lags, rank, code, seasons).fit(y, x)
    peer = vecm.VECM(
        y[1, :80], past, k_ar_diff=lags, coint_rank=rank, deterministic=code, seasons=seasons
    ).fit()
    for ours, theirs in [
        (fit.alpha, peer.alpha),
        (fit.beta, peer.beta),
        (fit.gamma, peer.gamma),
        (fit.beta_deterministic, peer.det_coef_coint),
        (fit.sigma, peer.sigma_u),
        (fit.ar, peer.var_rep),
        (fit.irf(6), peer.orth_ma_rep(6)),
        (fit.residuals[:, lags + 1 : 80], peer.resid),
    ]:
        assert ours[1].shape == theirs.shape or not theirs.size
        assert not theirs.size or np.allclose(ours[1], theirs, 1e-7, 1e-8)
    assert_close(fit.loglike[1], peer.llf)
    assert_close(fit.apply(y, x).loglike, fit.loglike)
    forecast = fit.forecast(5, exog=future)
    assert_close(forecast.upper[95][1], peer.predict(5, 0.05, exog_fc=future)[2], 1e-7)

    errors = dict(zip(fit.param_names, fit.stderr[1], strict=True))
    assert_close(errors[f"ec{rank}.y2"], peer.stderr_alpha[1, -1], 1e-7)
    if lags:
        assert_close(errors[f"L{lags}.y1.y3"], peer.stderr_gamma[2, -3], 1e-7)
    if rank == 1:  # For higher ranks statsmodels lays those of beta out in another order.
        assert_close([errors["beta.y2.ec1"], errors["beta.y3.ec1"]], peer.stderr_beta[1:, 0], 1e-7)
    if code == "co":
        assert_close(fit.granger(0, 1).pvalue[1], peer.test_granger_causality(0, 1).pvalue, 1e-7)


def test_standard_errors_and_bands_cover(rng):
    y = (0.1 + rng.standard_normal((1500, 400, 4))).cumsum(axis=1)
    y[..., :2] = y[..., 2:] @ [[1, -1], [0.5, 2]] + rng.standard_normal((1500, 400, 2)) * [0.3, 3]
    y[..., 3] *= 5
    fit = VECM(1, 2).fit(y)
    covered = np.mean(abs(fit.params - np.median(fit.params, axis=0)) < 1.96 * fit.stderr, axis=0)
    assert_close(covered, 0.945, scale=1, rtol=0.025)
    some = fit.select(range(40))
    bands, truth = some.irf_bands(4, replications=100, seed=0), np.median(fit.irf(4), axis=0)
    assert 0.85 < np.mean((bands.lower <= truth) & (truth <= bands.upper)) < 0.98


def test_the_tests_equal_statsmodels_and_choose_the_rank(backend, rng):
    y = np.concatenate([systems(rng, 2, 150, rank=rank) for rank in (0, 1, 2)])
    y[1, :, 2] = y[1, :, 0]
    with pytest.warns(SeriesWarning, match="1 of 6"):
        test = stats.johansen(y, 2)
    with pytest.warns(SeriesWarning, match="1 of 6"):
        fit = VECM(2).fit(y)
    peer = vecm.coint_johansen(y[3], 0, 2)
    assert_close(test.trace[3], peer.trace_stat)
    assert_close(test.max_eigen[3], peer.max_eig_stat)
    assert_close(test.eigenvalues[3], peer.eig)
    assert_same(fit.rank, test.rank)
    assert {-1, 0, 1, 2} <= set(fit.rank.tolist())
    assert fit.status[1] == Status.SINGULAR
    for n in (0, 2, 5):
        own = VECM(2, int(fit.rank[n])).fit(y[n])
        assert_same(fit.forecast(3).upper[80][n], own.forecast(3).upper[80][0])
        assert_same(fit.aic[n], own.aic[0])
        np.testing.assert_array_equal(fit.beta[n, :, : fit.rank[n]], own.beta[0])
        assert_same(fit.stderr[n][np.isfinite(fit.stderr[n])], own.stderr[0])


@pytest.mark.parametrize(("case", "order"), [("n", -1), ("co", 0), ("colo", 1)])
def test_p_values_agree_with_mackinnon_haug_and_michelis(case, order):
    for test, table in ("trace", coint_tables.c_sjt), ("max_eigen", coint_tables.c_sja):
        critical = np.array([table(n, order) for n in range(12, 0, -1)]).T
        found = rank_laws.pvalues(test, case, critical)
        assert abs(found / np.array([[0.1], [0.05], [0.01]]) - 1)[:2].max() < 0.15


@pytest.mark.parametrize("case", rank_laws.CASES)
def test_rank_tests_hold_their_size(rng, case):
    drift = {"n": 0, "ci": 0, "colo": 1 + np.arange(400)[:, None] / 20}.get(case, 1)
    test = stats.johansen(systems(rng, 3000, 400, drift=drift), 0, case)
    assert (test.trace_pvalue[:, 0] < 0.05).all()
    for pvalue in test.trace_pvalue, test.max_eigen_pvalue:
        assert 0.035 < np.mean(pvalue[:, 1] < 0.05) < 0.07


@pytest.mark.parametrize(("lags", "k"), [(None, 2), (0, 2), (3, 3), (None, 6)])
def test_engle_granger_equals_statsmodels(backend, rng, lags, k):
    y = lfilter([1, 0.8], [1], np.concatenate([systems(rng, 3, 120, k, r) for r in (0, 1)]), axis=1)
    y[2, :20, 1] = y[4, 100:, 0] = np.nan
    found = stats.engle_granger(y[..., 0], y[..., 1] if k == 2 else y[..., 1:], lags)
    for n, each in enumerate(y):
        each = each[np.isfinite(each).all(axis=1)]
        peer = sm.tsa.coint(
            each[:, 0], each[:, 1:], maxlag=lags, autolag=None if lags is not None else "aic"
        )
        assert_close([found.statistic[n], found.pvalue[n]], [*peer][:2])
        slopes = sm.OLS(each[:, 0], sm.add_constant(each[:, 1:])).fit().params[1:]
        assert_close(np.atleast_1d(found.slope[n]), slopes)


def stocks(rng, count=20, steps=150):
    walks = rng.standard_normal((count // 2, steps)).cumsum(axis=1)
    return (
        100 + walks.repeat(2, axis=0) + lfilter([1, 0.5], [1], rng.standard_normal((count, steps)))
    )


@pytest.mark.parametrize("lags", [0, 1, None])
def test_every_pair_gets_its_own_test(backend, rng, lags):
    y = stocks(rng)
    y[3, :40] = y[4, 100:] = y[5, :90] = y[6, 70] = np.nan
    y[8] = 2 * y[7]
    with pytest.warns(SeriesWarning, match="1 of 20 series with missing"):
        frame = stats.cointegrated_pairs(y, lags)
    assert len(frame) == 19 * 18 - 4
    assert frame.pvalue.is_monotonic_increasing
    alone = stats.engle_granger(y[frame.y], y[frame.x], lags)
    for name in ("statistic", "pvalue", "slope", "lags"):
        assert_close(frame[name], getattr(alone, name), 1e-8)
    assert_close(frame.fdr, false_discovery_control(frame.pvalue))


def test_a_small_budget_and_a_table_with_holidays_change_nothing(rng):
    y = stocks(rng, 90)
    whole = stats.cointegrated_pairs(y)
    days = pd.bdate_range("2020", periods=153).delete([10, 50, 51])
    with gputs.config(memory="1MB"):
        best = stats.cointegrated_pairs(pd.DataFrame(y.T, days).add_prefix("s"), top=60)
    assert best.y.tolist() == [f"s{each}" for each in whole.y[:60]]
    assert_close(best.fdr, whole.fdr[:60], 1e-7)


def test_false_discoveries_are_controlled(rng):
    shares = []
    for _ in range(30):
        y = rng.standard_normal((200, 400)).cumsum(axis=1)
        y[:30] = y[30:60] + lfilter([0.3], [1, -0.7], rng.standard_normal((30, 400)))
        found = stats.cointegrated_pairs(y).query("fdr <= 0.05")
        is_true = (abs(found.y - found.x) == 30) & (found.y + found.x < 90)
        assert is_true.sum() > 55
        shares.append(1 - is_true.mean())
    assert 0.01 < np.mean(shares) < 0.08


@pytest.mark.parametrize(
    "model",
    [VECM(1, 1, "colo", 4), VECM(1, None, "coli", 4), VECM(1, 1, "cili"), gputs.VAR(2, trend="ct")],
    ids=str,
)
def test_trends_and_seasons_follow_the_dates_of_later_data(rng, model):
    y = systems(rng, 1, 90)[0] + np.resize([3, -1, 0, -2], 90)[:, None]
    table = pd.DataFrame(y, pd.date_range("2000", periods=90, freq="QS"), list("abc"))
    fit = model.fit(table)
    later = fit.apply(table[21:])
    assert_close(later.forecast(5).mean, fit.forecast(5).mean)
    assert_close(later.apply(table[2:]).forecast(5).mean, fit.forecast(5).mean)
    rolling = gputs.backtest(model, y, 2, windows=2, step=3, window=60, refit=False)
    expected = model.fit(table[25:85]).apply(table[25:88]).forecast(2).mean
    assert_close(rolling.forecast[:, 1], expected)


def test_dated_series_are_tested_where_they_overlap(rng):
    y = pd.DataFrame(stocks(rng, 2).T, pd.date_range("2000", periods=150, freq="MS"))
    found = stats.engle_granger(y[0][:140], y[1][30:])
    assert_close(found.statistic, stats.engle_granger(*y[30:140].T.to_numpy()).statistic)
