"""VAR, VARMA and VARFIMA against statsmodels and dense algebra."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, special
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR as PeerVAR
from statsmodels.tsa.api import VARMAX

import gputs
from gputs import VAR, VARFIMA, VARMA, SeriesWarning, Status, _backends
from gputs._arrays import to_host
from gputs._cli.workloads import WORKLOADS
from gputs._kernels.vector_search import invertible_form, states_at
from gputs._models.vector.parameters import Shape
from gputs._numerics.matrices import spectral_radius
from tests.oracles import (
    assert_close,
    assert_same,
    block_matrix,
    gaussian_loglike,
    numerical_gradient,
)

MACRO = macrodata.load_pandas().data
LEVELS = np.log(MACRO[["realgdp", "realcons", "realinv"]]).to_numpy()
GROWTH = 100 * np.diff(LEVELS, axis=0)
RATE = MACRO[["tbilrate"]].to_numpy()[1:]
AR, MA, ROOT = [0.5, 0.2, -0.3, 0.4], [0.4, -0.2, 0.1, 0.3], [1.0, 0.5, 0.8]
CASES = {
    "varma": (VARMA(1, 1), np.r_[1, -2, AR, MA, ROOT]),
    "var": (VAR(2), np.r_[1, -2, 0.5, 0.2, 0.1, 0, -0.3, 0.4, 0.1, -0.2, ROOT]),
    "vma": (VARMA(0, 2, trend="n"), np.r_[0.4, -0.2, 0.1, 0, 0.1, 0.3, 0.2, -0.2, ROOT]),
    "varfima": (VARFIMA(1), np.r_[1, -2, AR, 0.3, -0.2, ROOT]),
    "noise": (VARFIMA(0), np.r_[1, -2, 0.0, 0.35, ROOT]),
}
every_case = pytest.mark.parametrize(("model", "params"), CASES.values(), ids=CASES)


def responses(model, params, count):
    """(count, k, k) the impulse responses to unit shocks, and the mean."""
    parts = model._shape(2).split(params[None])
    ar, ma, psi = parts.ar[0], parts.ma[0], np.zeros((count, 2, 2))
    psi[0], psi[1 : len(ma) + 1] = np.eye(2), ma[: count - 1]
    for h in range(1, min(count, 400)):
        psi[h] += sum(a @ psi[h - 1 - j] for j, a in enumerate(ar[:h]))
    constant = parts.fixed[0].sum(axis=1)
    if not parts.d.size:
        return psi @ parts.root[0], np.linalg.solve(np.eye(2) - ar.sum(axis=0), constant)
    lags = np.arange(1, count)[:, None]
    weights = np.cumprod(np.vstack([[1, 1], (lags - 1 + parts.d[0]) / lags]), axis=0)
    return signal.fftconvolve(weights[..., None], psi @ parts.root[0], axes=0)[:count], constant


def dense_acov(model, params, count):
    """By summing responses or, with long memory, integrating the spectrum."""
    parts = model._shape(2).split(params[None])
    if not parts.d.size:
        psi = responses(model, params, 400 + count)[0]
        return np.array([(psi[h : h + 400] @ psi[:400].mT).sum(axis=0) for h in range(count)])
    nodes, weights = np.polynomial.legendre.leggauss(600)
    omega, weights = np.pi * ((nodes + 1) / 2) ** 10, 5 * ((nodes + 1) / 2) ** 9 * weights
    z = np.exp(-1j * omega)[:, None, None]
    gain = (-np.expm1(-1j * omega)[:, None, None]) ** -parts.d[0, :, None]
    gain = gain * (np.linalg.inv(np.eye(2) - z * parts.ar[0].sum(axis=0)) @ parts.root[0])
    density = gain @ gain.conj().mT * weights[:, None, None]
    return np.array([(density / z**h).sum(axis=0).real for h in range(count)])


@pytest.mark.parametrize(("trend", "exog"), [("c", None), ("ct", RATE), ("n", None)])
def test_least_squares_equals_statsmodels(backend, trend, exog):
    fit, peer = VAR(3, trend=trend).fit(GROWTH, exog), PeerVAR(GROWTH, exog).fit(3, trend=trend)
    at = fit._shape.places
    order = np.hstack([at.fixed, at.ar.swapaxes(0, 1).reshape(3, -1)]).T
    assert_close(fit.params[0, order], peer.params)
    assert_close(fit.stderr[0, order], peer.stderr)
    assert_close(fit.intercept[0], np.zeros(3) if trend == "n" else peer.params[0])
    assert_close(fit.ar[0], peer.coefs)
    assert_close(fit.sigma[0], peer.sigma_u)
    assert_close(fit.loglike, peer.llf)
    assert_close(fit.residuals[0, 3:], peer.resid)
    future = None if exog is None else exog[:6]
    forecast = fit.forecast(6, exog=future)
    for got, expected in zip(
        (forecast.mean, forecast.lower[95], forecast.upper[95]),
        peer.forecast_interval(GROWTH, 6, exog_future=future),
        strict=True,
    ):
        assert_close(got[0], expected)
    assert_close(fit.irf(8)[0], peer.orth_ma_rep(8))
    assert_close(fit.irf(8, orthogonal=False)[0], peer.ma_rep(8))
    assert_close(fit.fevd(5)[0], peer.fevd(5).decomp.swapaxes(0, 1))
    tests = [
        (fit.granger(0, [1, 2], kind), peer.test_causality(0, [1, 2], kind))
        for kind in ("f", "wald")
    ]
    tests += [
        (fit.portmanteau(12, flag), peer.test_whiteness(12, adjusted=flag))
        for flag in (False, True)
    ]
    for ours, theirs in tests:
        assert_close(ours.statistic, theirs.test_statistic)
        assert_close(ours.pvalue, theirs.pvalue, 1e-7)


@pytest.mark.parametrize("ic", ["aic", "bic", "hq"])
def test_each_system_gets_statsmodels_order(backend, ic):
    systems = [GROWTH, LEVELS, MACRO[["infl", "unemp", "tbilrate"]].to_numpy()[:150]]
    fit = VAR(max_lags=8, ic=ic).fit(systems)
    peers = [PeerVAR(each).fit(8, ic=ic.replace("hq", "hqic")) for each in systems]
    assert fit.lags.tolist() == [each.k_ar for each in peers]
    assert len(set(fit.lags)) > 1
    for row, (peer, y) in enumerate(zip(peers, systems, strict=True)):
        assert_close(fit.ar[row, : peer.k_ar], peer.coefs, 1e-8)
        assert not fit.ar[row, peer.k_ar :].any()
        assert_close(fit.forecast(3).mean[row], peer.forecast(y, 3))
        assert_close(fit.granger(1).pvalue[row], peer.test_causality(1, [0, 2]).pvalue, 1e-6)


def test_collinear_levels_keep_their_digits(backend, rng):
    mixing = np.array([[1, 0], [1, 1e-6]])
    y = rng.standard_normal((200, 2)).cumsum(axis=0)
    plain, mixed = VAR(2).fit(y), VAR(2).fit(y @ mixing.T + 1e3)
    assert_close(mixed.ar, mixing @ plain.ar @ np.linalg.inv(mixing), 1e-6)


def test_yule_walker_solves_its_equations(backend):
    fit, acov = VAR(3).fit(GROWTH, method="yule_walker"), gputs.stats.acov(GROWTH[None], 3)[0]
    expected = np.linalg.solve(block_matrix(acov[:3].mT), np.vstack(acov[1:].mT)).T
    assert_close(np.hstack(fit.ar[0]), expected)
    assert_close(fit.sigma[0], acov[0] - expected @ np.vstack(acov[1:].mT))
    assert_close(fit.mean[0], GROWTH.mean(axis=0))


@pytest.mark.parametrize("method", ["yule_walker", "exact", "whittle"])
def test_every_method_recovers_a_trend_and_regressors(rng, method):
    x, y = rng.standard_normal((3000, 1)), rng.standard_normal((3000, 2))
    for t in range(1, 3000):
        y[t] += [1 + 0.002 * (t + 1), -1] + np.reshape(AR, (2, 2)) @ y[t - 1] + [2, -1] * x[t]
    fit, ols = (VAR(1, trend="ct").fit(y, x, method=each) for each in (method, "ols"))
    assert_close((fit.params - ols.params) / ols.stderr, 0, scale=1, rtol=0.5)
    assert_close(fit.stderr / ols.stderr, 1, 0.1)


@every_case
def test_likelihoods_and_moments_equal_dense_algebra(backend, rng, model, params):
    y, acov = rng.standard_normal((24, 2)), dense_acov(model, params, 28)
    psi, mean = responses(model, params, 7)
    assert_close(model.autocovariance(params, 27)[0], acov)
    whole, u = block_matrix(acov), (y - mean).ravel()
    for method in ("exact", "levinson"):
        assert_close(model.loglike(y, params, method), gaussian_loglike(whole[:48, :48], u))
    fit = model.fit(y, method="exact", start=params, maxiter=0, tol=1e9)
    weights = np.linalg.solve(whole[:48, :48], whole[:48, 48:]).T
    assert_close(fit.forecast(4).mean[0], mean + (weights @ u).reshape(4, 2))
    assert_close(
        fit.forecast(4).variance.ravel(), np.diag(whole[48:, 48:] - weights @ whole[:48, 48:])
    )
    assert_close(
        fit.residuals[0, -1], u[46:] - whole[46:48, :46] @ np.linalg.solve(whole[:46, :46], u[:46])
    )
    assert_close(fit.irf(6)[0], psi)


@every_case
def test_whittle_is_the_sum_that_it_is_defined_as(backend, rng, model, params):
    y, omega = rng.standard_normal((20, 2)), 2 * np.pi * np.arange(1, 20) / 20
    density, dft = 2 * np.pi * model.spectrum(params, omega)[0], np.fft.fft(y, axis=0)[1:, :, None]
    quadratic = (dft.conj().mT @ np.linalg.solve(density, dft)).real[:, 0, 0] / 20
    terms = 2 * np.log(2 * np.pi) + np.linalg.slogdet(density)[1] + quadratic
    assert_close(model.loglike(y, params, "whittle"), -terms.sum() / 2)
    assert_close(model.loglike(y, params, "whittle", band=(0.5, 2)), -terms[1:6].sum())
    if not isinstance(model, VARFIMA):
        half = np.fft.fft(dense_acov(model, params, 200), axis=0)[10]
        assert_close(density[0], half + half.conj().T - dense_acov(model, params, 1)[0])


@pytest.mark.parametrize(
    "model", [VARMA(2, 1, trend="ct"), VARFIMA(1, trend="ct"), VAR(2, trend="ct")], ids=str
)
def test_scores_are_the_gradients(backend, rng, model):
    y = rng.normal(3, 2, (21, 2))
    x = rng.normal(5, 1, (21, 1))
    shape = dataclasses.replace(model._shape(2), regressors=1)
    params = rng.uniform(-0.25, 0.25, shape.size) + np.r_[np.zeros(shape.size - 3), 2, 0, 2]
    points = params + 1e-5 * np.concatenate([np.eye(shape.size), -np.eye(shape.size)])
    for method in {VAR: ["ols"], VARMA: model.methods}.get(type(model), ["exact", "whittle"]):
        options = {"method": method, "exog": x, "taper": "hann" if method == "whittle" else None}
        above, below = model.loglike([y] * len(points), points, **options).reshape(2, -1)
        assert_close(model.score(y, params, **options)[0], (above - below) / 2e-5, 1e-7)


def test_exact_likelihood_equals_varmax_with_gaps(backend, rng):
    model, params = CASES["varma"]
    y = model.simulate(params, 60, seed=1)[0]
    y[5, 0] = y[20] = y[-1, 1] = np.nan
    with warnings.catch_warnings(action="ignore"):
        peer = VARMAX(y, order=(1, 1), tolerance=0)
    fit = model.fit(y, start=params, maxiter=0, tol=1e9)
    assert list(fit.param_names) == peer.param_names
    assert_close(model.loglike(y, params), peer.loglike(params))
    assert_close(fit.forecast(3).mean[0], peer.filter(params).forecast(3))


@pytest.mark.parametrize(("k", "p", "q"), [(3, 1, 1), (2, 2, 3)])
def test_a_filter_that_settles_is_exact_and_ignores_its_neighbours(backend, rng, k, p, q):
    """The systems settle soon, late, after a gap, never for an MA root inside, and not in time."""
    model = VARMA(p, q)
    shape = model._shape(k)
    params = rng.uniform(-0.15, 0.15, (5, shape.size))
    params[:, -len(shape.places.root) :] += np.eye(k)[np.tril_indices(k)]
    params[[1, 3], shape.places.ma[0, 0, 0]] = 0.7, 1.6
    systems = [rng.standard_normal((length, k)) for length in (70, 80, 80, 75, 6)]
    systems[2][12, 0] = systems[2][13] = np.nan
    loglike = model.loglike(systems, params)
    score = model.score(systems, params)
    for row, (y, at) in enumerate(zip(systems, params, strict=True)):
        with warnings.catch_warnings(action="ignore"):
            peer = VARMAX(y, order=(p, q), tolerance=0, enforce_invertibility=False)
        assert_close(loglike[row], peer.loglike(at))
        assert_same(loglike[row], model.loglike(y, at)[0])
        assert_same(score[row], model.score(y, at)[0])
    assert_close(score[:2], model.score(systems[:2], params[:2], "levinson"))


def test_the_calls_of_a_varma_do_not_grow_with_the_iterations(simulated, rng):
    y = rng.standard_normal((2, 30, 2))

    def job(maxiter):
        simulated.events.clear()
        with warnings.catch_warnings(action="ignore"):
            fit = VARMA(1, 1).fit(y, maxiter=maxiter)
            assert fit.stderr.shape == fit.params.shape
        calls = [simulated.events[each] for each in ("launches", "array operations", "waits")]
        return fit.iterations.sum(), calls

    few, calls = job(2)
    many, later_calls = job(12)
    assert many > few
    assert later_calls == calls
    assert calls[0] + calls[1] <= 45


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_any_ma_side_has_an_invertible_twin(seed, q):
    model, shape = VARMA(0, q, trend="n"), Shape(2, 0, q, 0)
    params = np.r_[np.random.default_rng(seed).standard_normal(4 * q), ROOT][None]
    backend = _backends.select()
    state = backend.array(states_at(params))
    twin = shape.split(
        to_host(backend.run(invertible_form, state=state, P=shape.size, **shape.arguments))
    )
    assert spectral_radius(-twin.ma) <= 1 + 1e-7
    assert_close(model.autocovariance(shape.join(twin), q), model.autocovariance(params, q), 1e-7)


@pytest.mark.parametrize("name", ["varma", "varfima"])
def test_each_method_finds_a_stationary_point(backend, name):
    model, params = CASES[name]
    y = model.simulate(params, 64, seed=1)
    for method in ("exact", "whittle"):
        fit = model.fit(y, method=method)
        assert fit.ok
        assert fit.loglike > model.loglike(y, params, method)
        assert_close(fit.loglike, model.loglike(y, fit.params, method))
        free = np.isfinite(fit.stderr)
        assert free.sum() >= len(params) - 2
        assert abs(model.score(y, fit.params, method))[free].max() < 0.05


def test_levinson_gives_the_filters_fit_and_errors():
    model, params = CASES["varma"]
    y = model.simulate(params, 150, 3, seed=4)
    exact, levinson = model.fit(y), model.fit(y, method="levinson")
    assert_close(levinson.loglike, exact.loglike, 1e-7)
    assert_close(levinson.stderr, exact.stderr, 1e-2)
    hessian = numerical_gradient(lambda at: model.score(y[0], at)[0], exact.params[0])
    assert_close(exact.cov_params()[0], np.linalg.inv(-hessian), 1e-5)
    with warnings.catch_warnings(action="ignore"):
        peer = VARMAX(y[0], order=(1, 1)).smooth(exact.params[0], cov_type="opg")
    assert_close(exact.cov_params("opg")[0], peer.cov_params(), 1e-4)


def test_a_hessian_of_many_directions_is_put_together_in_order():
    model = VAR(3)
    fit = model.fit([GROWTH, GROWTH[:120]], method="exact")
    hessian = numerical_gradient(
        lambda at: model.score(GROWTH[:120], at, "exact")[0], fit.params[1]
    )
    assert_close(fit.cov_params()[1], np.linalg.inv(-hessian), 1e-5)
    assert_same(fit.stderr, np.sqrt(fit.cov_params().diagonal(0, 1, 2)))


def test_a_common_factor_has_no_standard_errors(rng):
    params = np.r_[0, 0, AR, -np.array(AR), ROOT]
    y = rng.standard_normal((80, 2))
    fit = VARMA(1, 1).fit(y, start=params, maxiter=0, tol=1e9)
    assert np.isnan(fit.stderr[0, 2:10]).all()


@every_case
def test_simulation_has_the_models_law_from_the_first_step(backend, model, params):
    count = 6000 if backend.name == "cpu" or not isinstance(model, VARFIMA) else 40
    y = model.simulate(params, 3, count, seed=0)
    with gputs.config(backend="cpu", memory="1MB"):
        assert_close(y[:9], model.simulate(params, 3, 9, seed=0), 1e-7)
    white = linalg.solve_triangular(
        np.linalg.cholesky(block_matrix(dense_acov(model, params, 3))),
        (y - responses(model, params, 1)[1]).reshape(count, 6).T,
        lower=True,
    )
    assert_close(white @ white.T / count, np.eye(6), 5 / count**0.5)


@pytest.mark.parametrize("count", [1, pytest.param(100, marks=pytest.mark.slow)])
def test_the_optimum_is_no_worse_than_varmax(rng, count):
    model, (ar, ma) = VARMA(1, 1), rng.standard_normal((2, count, 3, 3))
    ar, ma = (
        each
        * (rng.uniform(0.3, 0.9, count) / abs(np.linalg.eigvals(each)).max(axis=1))[:, None, None]
        for each in (ar, ma)
    )
    rest = np.tile([1, 0.3, 1, 0.2, -0.3, 1], (count, 1))
    params = np.hstack(
        [rng.standard_normal((count, 3)), ar.reshape(-1, 9), ma.reshape(-1, 9), rest]
    )
    fit = model.fit(y := model.simulate(params, 300, seed=0))
    with warnings.catch_warnings(action="ignore"):
        theirs = [
            VARMAX(each, order=(1, 1)).fit(disp=False, maxiter=500, cov_type="none").llf
            for each in y
        ]
    share = np.mean(fit.loglike >= np.subtract(theirs, 0.01))
    print(
        f"no worse than VARMAX on {share:.0%} of {count}, "
        f"better by 0.01 on {np.mean(fit.loglike > np.add(theirs, 0.01)):.0%}"
    )
    assert share >= 0.95
    assert max(spectral_radius(each).max() for each in (fit.ar, -fit.ma)) < 1 + 1e-6


@pytest.mark.parametrize("method", ["exact", "whittle"])
@pytest.mark.parametrize(
    ("length", "count"), [(300, 100), pytest.param(1000, 400, marks=pytest.mark.slow)]
)
def test_varfima_intervals_cover(method, length, count):
    """At T = 300 the d are biased down, so the mean's interval is too narrow, as in ARFIMA."""
    model, params = VARFIMA(1), np.r_[1, -2, 0.2, 0.3, -0.3, -0.2, 0.3, 0.1, ROOT]
    fit = model.fit(model.simulate(params, length, count, seed=5), method=method)
    covered = abs(fit.params - params) < 1.96 * fit.stderr
    assert fit.ok.all()
    assert 0.89 < covered.mean() < 0.98
    print(f"coverage: {covered.mean(axis=0).round(2)}")
    assert covered.mean(axis=0)[2 if length < 1000 else 0 :].min() > 0.8


@pytest.mark.parametrize(("model", "count"), [(VAR(1), 150), (VARMA(0, 1), 25)], ids=str)
def test_bootstrap_bands_cover(model, count):
    params = np.r_[1, -2, AR, ROOT]
    fit = model.fit(model.simulate(params, 200, count, seed=6))
    bands, truth = (
        fit.irf_bands(1, level=90, replications=100, seed=1),
        responses(model, params, 2)[0],
    )
    assert 0.8 < ((bands.lower <= truth) & (truth <= bands.upper))[:, 1].mean() < 0.96


def test_bands_are_the_same_on_every_back_end(backend):
    fit = VAR(max_lags=2).fit([GROWTH[:50], LEVELS[:40]])
    got = fit.irf_bands(3, replications=20, seed=2).upper
    with gputs.config(backend="cpu", memory="1MB"):
        assert_close(got, fit.irf_bands(3, replications=20, seed=2).upper, 1e-7)


def test_frames_carry_the_variables_names():
    one = pd.DataFrame(
        GROWTH, pd.period_range("1959Q2", periods=202, freq="Q"), ["gdp", "cons", "inv"]
    )
    fit = VAR(1).fit(pd.concat({"us": one, "half": one[:100]}, names=["country", "quarter"]))
    assert (fit.variables, fit.ids.tolist()) == (("gdp", "cons", "inv"), ["half", "us"])
    assert_same(fit.select("us")["L1.cons.gdp"], VAR(1).fit(one).ar[:, 0, 0, 1])
    assert_same(fit.granger("gdp", "inv").pvalue, fit.granger(0, 2).pvalue)
    last = fit.forecast(2).to_frame().iloc[-1]
    assert (last.unique_id, str(last.ds.date()), last.variable) == ("us", "2010-01-01", "inv")


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (VAR(2), "ols"),
        (VAR(max_lags=3), "yule_walker"),
        (VARMA(0, 1), "exact"),
        (VARFIMA(0), "whittle"),
        (gputs.DynamicFactor(), "exact"),
    ],
    ids=str,
)
def test_a_bad_system_is_a_status_for_itself_alone(backend, model, method):
    good, gapped = GROWTH[:30], GROWTH[:30].copy()
    gapped[4, 1] = np.nan
    bad = [
        good * [1, 0, 1] + 4.5,
        good[:, [0, 1, 0]] * [1, 1, 3],
        good[:4],
        good * [1, np.inf, 1],
        gapped,
    ]
    with pytest.warns(SeriesWarning):
        fit = model.fit([*bad, good], method=method, tol=1e-3)
    expected = [Status.SINGULAR, Status.SINGULAR, Status.TOO_SHORT, Status.NOT_FINITE]
    assert fit.status[:4].tolist() == expected
    assert fit.ok[4] if method == "exact" else fit.status[4] == Status.GAPS
    assert_same(fit.params[-1], model.fit(good, method=method, tol=1e-3).params[0])
    assert np.isfinite(fit.forecast(2).mean).all(axis=(1, 2)).tolist() == fit.ok.tolist()


@pytest.mark.parametrize("model", [VAR(2), VARMA(1, 1), VARFIMA(1), gputs.DynamicFactor()], ids=str)
def test_units_change_nothing(model):
    scale, y = np.array([1e-9, 1, 1e12]), WORKLOADS["varma"].make(1)[0][0]
    plain, other = model.fit(y), model.fit(y * scale + [0, 1e9, 0])
    assert_close((other.forecast(3).mean - [0, 1e9, 0]) / scale, plain.forecast(3).mean, 1e-3)
    assert_close(other.forecast(3).stderr / scale, plain.forecast(3).stderr, 1e-3)
    assert_close(
        other.stderr[0, -1] / other.params[0, -1], plain.stderr[0, -1] / plain.params[0, -1], 1e-2
    )


@pytest.mark.parametrize("root", [0.95, -0.99, 0.9995, 0.999j])
@pytest.mark.parametrize("d", [(0.45, 0.4), (-0.3, 0.0)])
def test_varfima_near_a_unit_root_equals_a_long_direct_sum(backend, rng, root, d):
    ar = np.array([[root.real, -root.imag], [root.imag + 0.2 * (not root.imag), 0.5 * root.real]])
    lower, steps, reach = np.array([[1, 0], [0.4, 0.8]]), 12, 90_000
    params = np.r_[0, 0, ar.ravel(), d, 1, 0.4, 0.8]
    short = [linalg.solve_discrete_lyapunov(ar, lower @ lower.T)]
    for _ in range(reach - 1):
        short.append(ar @ short[-1])
    short = np.concatenate([np.array(short)[:0:-1].mT, short])
    own, other = np.array(d)[:, None], np.array(d)
    lag = np.arange(1, reach + steps)[:, None, None]
    first = special.gamma(1 - own - other) / special.gamma(1 - own) / special.gamma(1 - other)
    noise = np.concatenate([[first], first * ((lag - 1 + own) / (lag - other)).cumprod(axis=0)])
    noise = np.concatenate([noise[:0:-1].mT, noise])
    acov = [(short[::-1] * noise[steps + h :][: len(short)]).sum(axis=0) for h in range(steps)]
    y, model = rng.standard_normal((1, steps, 2)), gputs.VARFIMA(1)
    expected = gaussian_loglike(block_matrix(np.array(acov)), y.ravel())
    assert_close(model.loglike(y, params), expected, 1e-7)
    if abs(root) < 0.995:
        gradient = numerical_gradient(lambda at: model.loglike(y, at)[0], params, 1e-6)
        assert_close(model.score(y, params)[0], gradient, 1e-4)


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_varfima_in_levels_beats_its_var_in_either_order_of_columns(backend):
    y = np.log(macrodata.load_pandas().data[["cpi", "m1"]].to_numpy()[:100])
    fit = VARFIMA(1).fit(np.array([y, y[:, ::-1]]))
    assert fit.loglike[0] > VAR(1).fit(y[None], method="exact").loglike[0]
    assert_close(fit.loglike[1], fit.loglike[0], 0.05, scale=1)
