"""Independent answers, by dense algebra, and a comparison that NaN cannot pass."""

import numpy as np
from scipy import linalg, signal, special


def assert_close(got, expected, rtol=1e-9, scale=None):
    """Equal to within rtol of the largest expected value, and finite."""
    got, expected = np.asarray(got), np.asarray(expected)
    assert np.isfinite(expected).all()
    assert got.shape == np.broadcast_shapes(got.shape, expected.shape)
    assert got.size
    atol = rtol * (abs(expected).max() if scale is None else scale)
    np.testing.assert_allclose(
        got, np.broadcast_to(expected, got.shape), rtol=0, atol=atol, equal_nan=False
    )


def assert_same(got, expected):
    """Equal to the bit, with NaN in the same places but not everywhere."""
    assert np.isfinite(expected).any()
    np.testing.assert_array_equal(got, expected)


def _seasonal(coefficients, period):
    polynomial = np.zeros(len(coefficients) * period + 1)
    polynomial[::period] = [1, *coefficients]
    return polynomial


def polynomials(model, params):
    """The AR, MA and differencing polynomials from lag 0, from the last of the parameters."""
    (p, d, q), (big_p, big_d, big_q, s) = model.order, model.seasonal_order or (0, 0, 0, 1)
    ar, ma, big_ar, big_ma = np.split(
        params[len(params) - 1 - p - q - big_p - big_q : -1], np.cumsum([p, q, big_p])
    )
    differences = np.ones(1)
    for period in [1] * d + [s] * big_d:
        differences = np.convolve(differences, _seasonal([-1], period))
    return (
        np.convolve(_seasonal(-ar, 1), _seasonal(-big_ar, s)),
        np.convolve(_seasonal(ma, 1), _seasonal(big_ma, s)),
        differences,
    )


def arma_acov(ar, ma, count):
    """By summing products of the impulse response, until it has died away."""
    terms = len(ma) + int(-40 / np.log(abs(np.roots(ar)).max(initial=0.5)))
    psi = signal.lfilter(ma, ar, np.eye(1, terms + count)[0])
    return np.array([psi[h : h + terms] @ psi[:terms] for h in range(count)])


def gaussian_loglike(covariance, x):
    factor = linalg.cholesky(covariance, lower=True)
    z = linalg.solve_triangular(factor, x, lower=True)
    return -(len(x) * np.log(2 * np.pi) + z @ z) / 2 - np.log(np.diag(factor)).sum()


def dense_regression(acov, differences, mean, u):
    """The log-likelihood of u's observed values, and the mean and stderr of those that are NaN.

    The differences of u are stationary with this mean. The unknown values are integrated out of
    that density, so nothing here resembles a filter or a diffuse start.
    """
    d, unknown = len(differences) - 1, np.isnan(u)
    matrix = linalg.toeplitz(np.pad(differences, (0, len(u)))[: len(u)], np.zeros(len(u)))[d:]
    factor = linalg.cholesky(linalg.toeplitz(acov[: len(u) - d]), lower=True)
    z = linalg.solve_triangular(factor, matrix[:, ~unknown] @ u[~unknown] - mean, lower=True)
    q, r = np.linalg.qr(linalg.solve_triangular(factor, matrix[:, unknown], lower=True))
    rest = z - q @ (q.T @ z)
    logdet = np.log(np.diag(factor)).sum() + np.log(abs(np.diag(r))).sum()
    loglike = -((len(z) - unknown.sum()) * np.log(2 * np.pi) + rest @ rest) / 2 - logdet
    inverse = np.linalg.inv(r)
    return loglike, -inverse @ (q.T @ z), np.linalg.norm(inverse, axis=1)


def dense_arima(model, params, y, x=None, horizon=0):
    """The log-likelihood, and forecasts with their stderr. x covers the horizon too."""
    ar, ma, differences = polynomials(model, params)
    total = len(y) + horizon
    known = np.zeros(total) if x is None else x[:total] @ params[model.constant :][: x.shape[1]]
    u = np.append(y, np.full(horizon, np.nan)) - known
    acov = params[-1] * arma_acov(ar, ma, total)
    loglike, mean, stderr = dense_regression(acov, differences, params[0] * model.constant, u)
    return loglike, mean[len(mean) - horizon :] + known[len(y) :], stderr[len(mean) - horizon :]


def simulate_arima(rng, model, params, count, length):
    ar, ma, differences = polynomials(model, np.asarray(params, float))
    noise = np.sqrt(params[-1]) * rng.standard_normal((count, length + 2000))
    stationary = signal.lfilter(ma, ar, noise)[:, 2000:] + params[0] * model.constant
    return signal.lfilter([1], differences, stationary)


def block_matrix(acov):
    """The matrix whose block (s, t) is gamma(s - t), from (T, k, k) or (T,)."""
    if acov.ndim == 1:
        return linalg.toeplitz(acov)
    steps = range(len(acov))
    return np.block([[acov[s - t] if s >= t else acov[t - s].T for t in steps] for s in steps])


def varma_acov(rng, k, count):
    """(count, k, k) of a random VARMA(1, 1), which is not reversible in time."""
    a, m = rng.standard_normal((2, k, k))
    a *= 0.8 / abs(np.linalg.eigvals(a)).max()
    m *= 0.5 / np.linalg.norm(m, 2)
    transition, shock = np.block([[a, m], [np.zeros((k, 2 * k))]]), np.vstack([np.eye(k)] * 2)
    state = linalg.solve_discrete_lyapunov(transition, shock @ shock.T)
    state = (state + state.T) / 2
    return np.array([(np.linalg.matrix_power(transition, h) @ state)[:k, :k] for h in range(count)])


def fractional_acov(d, count):
    lags = np.arange(1, count)
    return (
        special.gamma(1 - 2 * d)
        / special.gamma(1 - d) ** 2
        * np.cumprod(np.r_[1, (lags - 1 + d) / (lags - d)])
    )


def arfima_acov(d, ar, ma, count, terms=3000):
    """The fractional autocovariances convolved with the ARMA ones, by brute force."""
    psi = signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], np.eye(1, terms)[0])
    of_arma, fractional = signal.fftconvolve(psi, psi[::-1]), fractional_acov(d, terms + count)
    lags = np.arange(1 - terms, terms)
    # Summed pairwise: the terms can cancel, and BLAS's rounding varies with its threads.
    return np.array([(of_arma * fractional[abs(h + lags)]).sum() for h in range(count)])


def numerical_gradient(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.array(
        [(function(point + each) - function(point - each)) / (2 * step) for each in steps]
    )
