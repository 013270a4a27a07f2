"""The kernels of a VAR by least squares, and of a VARMA's forecasts."""

import decimal
import warnings

import numpy as np
import pytest
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR as PeerVAR
from statsmodels.tsa.api import VARMAX

import gputs
from gputs import VAR, VARMA
from gputs._kernels.var_places import Places
from gputs._models.vector.parameters import Shape
from tests.oracles import assert_close, assert_same

MACRO = macrodata.load_pandas().data[:120]
LEVELS = np.log(MACRO[["realgdp", "realcons", "realinv"]]).to_numpy()
NOISE = np.random.default_rng(0).standard_normal(LEVELS.shape)
# From well conditioned, which cross products serve, to far beyond them.
SYSTEMS = {
    "noise": NOISE,
    "rates": MACRO[["infl", "unemp", "tbilrate"]].to_numpy(),
    "levels": LEVELS,
    "large mean": NOISE + 1e9,
    "nearly collinear": NOISE @ np.array([[1, 1, 0], [0, 1e-3, 0], [0, 0, 1]]),
    "twice summed": NOISE.cumsum(axis=0).cumsum(axis=0),
    "outlier at the end": np.vstack([NOISE[:-1], [1e7, 0, 0]]),
}


def exact_regression(y, p):
    """Return the coefficients (k, 1 + p k) and their standard errors, worked to 60 digits."""
    as_decimal = np.vectorize(decimal.Decimal, otypes=[object])
    x = np.hstack([np.ones((len(y) - p, 1)), *(y[p - lag : -lag] for lag in range(1, p + 1))])
    count, size = x.shape
    x = as_decimal(x)
    y = as_decimal(y[p:])
    with decimal.localcontext(prec=60):
        rows = np.hstack([x.T @ x, as_decimal(np.eye(size))])
        for i in range(size):
            pivot = rows[i] / rows[i, i]
            rows = rows - rows[:, i, None] * pivot
            rows[i] = pivot
        inverse = rows[:, size:]
        coefficients = inverse @ (x.T @ y)
        variance = ((y - x @ coefficients) ** 2).sum(axis=0) / (count - size)
        variances = variance[:, None] * inverse.diagonal()
    return coefficients.T.astype(float), np.sqrt(variances.astype(float))


@pytest.mark.parametrize("name", SYSTEMS)
def test_estimates_keep_their_digits_however_conditioned(backend, name):
    fit = VAR(2).fit(SYSTEMS[name])
    coefficients, stderr = exact_regression(SYSTEMS[name], 2)
    at = Places.of(3, 2, 0, 1, 0).coefficients
    error = (fit.params[0, at] - coefficients) / (abs(coefficients) + stderr)
    assert_close(error, 0, 5e-12, scale=1)
    assert_close(fit.stderr[0, at] / stderr, 1, 5e-12)


def test_a_system_does_not_depend_on_the_conditioning_of_its_neighbours(backend):
    systems = [y[: 120 - 7 * row] for row, y in enumerate(SYSTEMS.values())]
    together = VAR(2).fit(systems)
    for row, y in enumerate(systems):
        alone = VAR(2).fit(y)
        assert_same(together.params[row], alone.params[0])
        assert_same(together.loglike[row], alone.loglike[0])
        assert_same(together.stderr[row], alone.stderr[0])
        assert_same(together.forecast(3).upper[95][row], alone.forecast(3).upper[95][0])


@pytest.mark.parametrize("method", ["ols", "yule_walker"])
@pytest.mark.parametrize("model", [VAR(2, trend="ct"), VAR(max_lags=3)], ids=str)
def test_quick_standard_errors_are_the_diagonal_to_the_bit(backend, rng, model, method):
    fit = model.fit([NOISE, LEVELS], rng.standard_normal((120, 1)), method)
    quick = fit.stderr
    assert_same(quick, np.sqrt(np.einsum("nii->ni", fit.cov_params())))


def test_the_whole_covariance_equals_statsmodels_and_the_inverse_information(backend):
    y = SYSTEMS["rates"]
    fit = VAR(2).fit(y)
    covariance = fit.cov_params()[0]
    at = Places.of(3, 2, 0, 1, 0)
    order = at.coefficients.T.ravel()
    assert_close(covariance[np.ix_(order, order)], PeerVAR(y).fit(2).cov_params())
    assert not covariance[np.ix_(order, at.root)].any()
    root = np.linalg.cholesky(fit.sigma[0])
    moves = at.lower(np.eye(6)) @ root.T
    moves = np.linalg.inv(fit.sigma[0]) @ (moves + moves.mT)
    information = 118 / 2 * np.einsum("aij,bji->ab", moves, moves)
    assert_close(covariance[np.ix_(at.root, at.root)], np.linalg.inv(information))


def test_many_variables_and_lags_equal_statsmodels(backend, rng):
    y = rng.standard_normal((150, 7))
    x = rng.standard_normal((150, 3))
    fit = VAR(5, trend="ct").fit(y, x)
    peer = PeerVAR(y, x).fit(5, trend="ct")
    at = Places.of(7, 5, 0, 2, 3).coefficients.T
    assert_close(fit.params[0, at], peer.params)
    assert_close(fit.stderr[0, at], peer.stderr)
    assert_close(fit.forecast(8, exog=x[:8]).variance[0], np.einsum("hii->hi", peer.mse(8)))


def test_forecast_errors_of_nearly_collinear_variables_keep_their_digits(backend):
    """The first variable is the same in both systems, so its forecasts are too."""
    y = NOISE.cumsum(axis=0)
    mixed = y @ np.array([[1, 1, 0], [0, 1e-5, 0], [0, 0, 1]])
    stderr = VAR(2).fit([y, mixed]).forecast(12).stderr[:, :, 0]
    assert_close(stderr[1], stderr[0], 1e-4)


def test_the_kernels_find_parameters_where_the_model_puts_them():
    ours = Places.of(3, 2, 1, 2, 4)
    theirs = Shape(3, 2, 1, 2, 4).places
    assert_same(ours.terms, theirs.fixed)
    assert_same(ours.ar, np.hstack(theirs.ar))
    assert_same(ours.ma, np.hstack(theirs.ma))
    assert_same(ours.root, theirs.root)


@pytest.mark.parametrize(("p", "q"), [(3, 1), (1, 2)])
def test_varma_forecasts_equal_varmax_with_a_trend_regressors_and_gaps(backend, rng, p, q):
    """The two start from different means, which the filter has forgotten by the end."""
    y = rng.normal(3, 1, (60, 2))
    y[20] = y[-1, 0] = np.nan
    x = rng.normal(1, 1, (65, 2))
    params = np.r_[rng.uniform(-0.2, 0.2, Shape(2, p, q, 2, 2).size - 3), 1, 0.5, 0.8]
    model = VARMA(p, q, trend="ct")
    with gputs.config(backend="cpu"):
        fit = model.fit([y, y[:40]], [x[:60], x[:40]], start=params, maxiter=0, tol=1e9)
    forecast = fit.forecast(5, exog=x[60:])
    for row, length in enumerate((60, 40)):
        with warnings.catch_warnings(action="ignore"):
            peer = VARMAX(y[:length], x[:length], (p, q), "ct", tolerance=0).filter(fit.params[row])
            expected = peer.get_forecast(5, exog=x[60:])
        assert_close(forecast.mean[row], expected.predicted_mean, 1e-7)
        assert_close(forecast.stderr[row], expected.se_mean)


def kernels_of(simulated, work):
    """Return how many launches and array operations the work takes."""
    simulated.events.clear()
    work()
    return simulated.events["launches"] + simulated.events["array operations"]


def test_a_var_takes_a_few_launches_whatever_its_order(simulated):
    def job(model):
        fit = model.fit(NOISE)
        return fit.stderr, fit.forecast(18)

    models = [VAR(1), VAR(6), VAR(max_lags=2), VAR(max_lags=8)]
    low, high, among_few, among_many = (kernels_of(simulated, lambda m=m: job(m)) for m in models)
    assert low == high <= 12
    assert among_few == among_many <= 15


def test_a_varma_forecast_takes_a_few_launches_whatever_its_order(simulated):
    with gputs.config(backend="cpu"):
        fits = [VARMA(p, 1).fit(NOISE[:, :2], tol=1.0) for p in (1, 3)]
    low, high = (kernels_of(simulated, lambda fit=fit: fit.forecast(18)) for fit in fits)
    assert low == high <= 10


@pytest.mark.parametrize("backend", ["cpu"], indirect=True)
def test_a_var_of_a_hundred_variables_has_standard_errors(backend, rng, tmp_path):
    y = rng.standard_normal((400, 100))
    fit = VAR(2).fit(y[None])
    design = np.column_stack([np.ones(398), y[1:-1], y[:-2]])
    coefficients, squares = np.linalg.lstsq(design, y[2:, 0])[:2]
    variances = np.diag(np.linalg.inv(design.T @ design)) * squares / (398 - 201)
    column = fit.param_names.index("L2.y100.y1")
    assert_close(fit.params[0, column], coefficients[-1])
    assert_close(fit.stderr[0, column], variances[-1] ** 0.5)
    with pytest.raises(ValueError, match="limited to 20,000"):
        fit.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())
