"""gputs.toeplitz and lyapunov against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import gputs
from gputs import ARIMA, _backends, toeplitz
from tests import oracles
from tests.oracles import assert_close, assert_same, block_matrix, gaussian_loglike, varma_acov

cpu_only = pytest.mark.parametrize("backend", ["cpu"], indirect=True)


def covariances(rng, k, count, length):
    """k = 0 stands for single series, without the (k, k) axes."""
    acov = np.array([varma_acov(rng, k or 1, length) for _ in range(count)])
    return acov if k else acov[..., 0, 0]


@pytest.mark.parametrize("k", range(13))
def test_every_function_equals_dense_algebra(backend, rng, k):
    length, size = 11, 11 * (k or 1)
    longer = covariances(rng, k, 2, length + 3)
    acov, b = longer[:, :length], rng.standard_normal((2, length, *[k][:k], 3))
    y, flat = b[..., 0], b.reshape(2, size, 3)
    dense = np.array([block_matrix(each) for each in acov])
    lower = np.linalg.cholesky(dense)
    assert k < 2 or not np.allclose(acov[:, 1], acov[:, 1].mT)

    assert_close(toeplitz.logdet(acov), np.linalg.slogdet(dense)[1])
    assert_close(toeplitz.loglike(acov, y)[1], gaussian_loglike(dense[1], flat[1, :, 0]))
    assert_close(toeplitz.loglike(acov, b)[1, 2], gaussian_loglike(dense[1], flat[1, :, 2]))
    assert_close(toeplitz.inverse(acov), np.linalg.inv(dense))
    assert_close(toeplitz.inverse_factor(acov), np.linalg.inv(lower).mT)
    for function, expected in [
        (toeplitz.matmul, dense @ flat),
        (toeplitz.solve, np.linalg.solve(dense, flat)),
        (toeplitz.whiten, np.linalg.solve(lower, flat)),
        (toeplitz.color, lower @ flat),
    ]:
        assert_close(function(longer, b), expected.reshape(b.shape))
        assert_close(function(acov, y), expected.reshape(b.shape)[..., 0])

    joint, predicted = block_matrix(longer[1]), toeplitz.predict(longer, y, 3)
    weights = np.linalg.solve(dense[1], joint[:size, size:]).T
    error = joint[size:, size:] - weights @ joint[:size, size:]
    assert_close(predicted.mean[1].ravel(), weights @ flat[1, :, 0])
    assert_close(predicted.stderr[1].ravel(), np.sqrt(np.diag(error)))
    assert_close(predicted.cov[1, 0], error[: k or 1, : k or 1].squeeze())


@pytest.mark.parametrize("k", [1, 2, 3, 4, 7])
def test_predictors_solve_the_normal_equations(backend, rng, k):
    acov = covariances(rng, k, 1, 9)
    found = toeplitz.levinson(acov)
    for order in (3, 8):
        dense = block_matrix(acov[0, : order + 1])
        forward = np.linalg.solve(dense[:-k, :-k], dense[:-k, -k:]).T
        backward = np.linalg.solve(dense[k:, k:], dense[k:, :k]).T
        assert_close(found.partial[0, order - 1], forward[:, :k], scale=1)
        assert_close(found.forward_cov[0, order], acov[0, 0] - forward @ dense[:-k, -k:])
        assert_close(found.backward_cov[0, order], acov[0, 0] - backward @ dense[k:, :k])
    assert_close(np.hstack(found.forward[0, ::-1]), forward)
    assert_close(np.hstack(found.backward[0]), backward)
    assert_close(np.linalg.det(found.forward_cov), np.linalg.det(found.backward_cov))
    assert toeplitz.levinson(acov[0, :, 0, 0]).forward.shape == (1, 8)


@given(
    st.sampled_from([0, 2, 5]), st.lists(st.integers(1, 40), min_size=2, max_size=4), st.booleans()
)
def test_unequal_lengths_shared_or_not(backend, k, lengths, shared):
    rng = np.random.default_rng(lengths)
    acov = covariances(rng, k, 1 if shared else len(lengths), 40)
    y = [rng.standard_normal((length, *[k][:k])) for length in lengths]
    given_acov = (
        acov if shared else [each[:length] for each, length in zip(acov, lengths, strict=True)]
    )
    loglike, solved, white = (
        each(given_acov, y) for each in (toeplitz.loglike, toeplitz.solve, toeplitz.whiten)
    )
    back = toeplitz.color(given_acov, white)
    for row, length in enumerate(lengths):
        dense = block_matrix(acov[row % len(acov), :length])
        assert_close(loglike[row], gaussian_loglike(dense, y[row].ravel()))
        assert_close(solved[row, :length].ravel(), np.linalg.solve(dense, y[row].ravel()))
        assert_close(back[row, :length], y[row])
        assert np.isnan([solved[row, length:], white[row, length:]]).all()


@pytest.mark.parametrize("k", [0, 3])
def test_a_bad_covariance_strikes_one_series_and_names_the_order(backend, rng, k):
    acov, y = covariances(rng, k, 4, 20), rng.standard_normal((4, 20, *[k][:k]))
    healthy = acov.copy()
    acov[1, 7], y[2, 5] = 2 * acov[1, 0], np.nan
    for function in (toeplitz.loglike, toeplitz.solve, toeplitz.whiten):
        with pytest.warns(
            gputs.SeriesWarning, match=r"missing.*ids 2.*definite at order 7 \(ids 1\)"
        ) as caught:
            result = function(acov, y)
        assert len(caught) == 1
        assert np.isnan(result[1:3]).all()
        assert_same(result[[0, 3]], function(healthy[[0, 3]], y[[0, 3]]))
    with pytest.warns(gputs.SeriesWarning, match=r"order 7 \(ids 1\)"):
        assert np.isnan(toeplitz.simulate(acov, seed=0)).any(axis=1).reshape(4, -1)[
            :, 0
        ].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("function", [toeplitz.solve, toeplitz.loglike, toeplitz.whiten])
@pytest.mark.parametrize("backend", ["cpu", "numpy"], indirect=True)
def test_a_shared_covariance_is_factored_once(backend, rng, monkeypatch, function):
    factored, run = [], type(backend)._run

    def counting(self, kernel, arguments, sizes):
        if kernel.name == "schur":
            factored.append(sizes.S)
        return run(self, kernel, arguments, sizes)

    monkeypatch.setattr(type(backend), "_run", counting)
    acov, b = oracles.fractional_acov(0.3, 400), rng.standard_normal((500, 400))
    result = function(acov, b)
    assert factored == [1]
    assert_close(result, function(acov, b.T[None])[0].T)


def _extended_whiten(acov, y):
    """By a dense Cholesky factorisation in long double."""
    matrix, z, logdet = linalg.toeplitz(acov).astype(np.longdouble), y.astype(np.longdouble), 0
    for j in range(len(acov)):
        column = matrix[j:, j] / np.sqrt(matrix[j, j])
        matrix[j:, j:] -= column[:, None] * column
        matrix[j:, j] = column
        z[j] /= column[0]
        z[j + 1 :] -= column[1:, None] * z[j]
        logdet += 2 * np.log(column[0])
    x = z.copy()
    for j in reversed(range(len(acov))):
        x[j] = (x[j] - matrix[j + 1 :, j] @ x[j + 1 :]) / matrix[j, j]
    return z, x, -(len(acov) * np.log(2 * np.pi) + logdet + (z**2).sum(axis=0)) / 2


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision here")
@pytest.mark.parametrize("kind", ["ar", "fractional"])
@pytest.mark.slow_on_numpy
def test_nearly_singular_covariances_lose_little_more_than_cholesky(backend, rng, kind):
    ours, dense = np.zeros((2, 3))
    for scale in rng.uniform(1, 2, 6):  # Each rounds differently.
        acov = scale * (
            0.9999 ** np.arange(256) if kind == "ar" else oracles.fractional_acov(0.49, 256)
        )
        lower = linalg.cholesky(linalg.toeplitz(acov), lower=True)
        y = lower @ rng.standard_normal((256, 20))
        z = linalg.solve_triangular(lower, y, lower=True)
        by_cholesky = (
            z,
            linalg.cho_solve((lower, True), y),
            [gaussian_loglike(linalg.toeplitz(acov), each) for each in y.T],
        )
        functions = toeplitz.whiten, toeplitz.solve, toeplitz.loglike
        for j, truth in enumerate(_extended_whiten(acov, y)):
            ours[j] += np.mean((functions[j](acov, y[None])[0] - truth) ** 2)
            dense[j] += np.mean((by_cholesky[j] - truth) ** 2)
    assert (np.sqrt(ours / dense) < 10).all(), np.sqrt(ours / dense)


@pytest.mark.parametrize("units", [[1.0], [1e-120], [1e120], [1e-9, 1e9]], ids=str)
def test_solve_leaves_a_residual_as_small_as_choleskys(backend, rng, units):
    """Without refinement, the smooth right-hand sides leave one ten times as large."""
    lags, k = np.arange(200), len(units)
    shape = np.exp(-((lags / 4) ** 2)) + 1e-8 * (lags == 0)
    mixing = np.outer(units, units) * (1 + np.eye(k))
    matrix = np.kron(linalg.toeplitz(shape), mixing)
    lower, scale = linalg.cholesky(matrix, lower=True), np.tile(units, 200)[:, None]
    b = rng.standard_normal((200 * k, 12))
    b[:, ::2], b[:, 1::2] = lower @ b[:, ::2], scale * b[:, 1::2]
    if k == 1:
        x = toeplitz.solve(shape * mixing[0, 0], b[None])[0]
    else:
        acov = shape[None, :, None, None] * mixing
        x = toeplitz.solve(acov, b.reshape(1, 200, k, 12)).reshape(b.shape)
    ours, dense = (
        np.linalg.norm((b - matrix @ each) / scale, axis=0)
        for each in (x, linalg.cho_solve((lower, True), b))
    )
    assert (ours < 5 * dense).all(), ours / dense


@pytest.mark.parametrize(("k", "length"), [(0, 700), (3, 80)])
def test_the_working_set_moves_to_global_memory_when_shared_is_too_small(
    simulated, monkeypatch, rng, k, length
):
    acov, y = (
        covariances(rng, k, 1, length).repeat(5, axis=0),
        rng.standard_normal((5, length, *[k][:k])),
    )
    expected = toeplitz.loglike(acov, y)
    assert_close(expected[4], gaussian_loglike(block_matrix(acov[0]), y[4].ravel()))
    assert simulated.launches[-1].dynamic_bytes > 10_000
    assert simulated.launches[-1].block[0] > 32
    monkeypatch.setitem(_backends.select()._limits, "MaxSharedMemoryPerBlockOptin", 10_000)
    assert_same(toeplitz.loglike(acov, y), expected)
    assert simulated.launches[-1].dynamic_bytes == 0


def assert_has_covariance(draws, dense):
    """Whitened by the dense factor, every value and every neighbouring pair must look standard."""
    z = linalg.solve_triangular(
        np.linalg.cholesky(dense), draws.reshape(len(draws), -1).T, lower=True
    )
    assert_close(z @ z.T / len(draws), np.eye(len(z)), 7 / np.sqrt(len(draws)))
    assert_close(z.var(), 1, 6 / np.sqrt(z.size))


SMOOTH = (
    np.exp(-((np.arange(300) / 250) ** 2)) + 0.01 * np.eye(1, 300)[0]
)  # Its circulant is invalid.


@cpu_only
@pytest.mark.parametrize(
    "acov",
    [
        oracles.fractional_acov(0.4, 30),
        oracles.fractional_acov(0.4, 300),
        SMOOTH,
        varma_acov(np.random.default_rng(0), 3, 12)[None],
    ],
    ids=["short", "circulant", "smooth", "block"],
)
def test_draws_have_the_covariance_from_the_first_value_on(backend, acov):
    assert_has_covariance(
        toeplitz.simulate(acov, 20_000, seed=1), block_matrix(acov[0] if acov.ndim > 1 else acov)
    )


@cpu_only
def test_arima_draws_are_exact_and_integrated_from_zero(backend):
    model, params = (
        ARIMA((1, 1, 1), (1, 0, 1, 4), constant=True),
        np.array([2, 0.95, 0.4, 0.8, -0.3, 3]),
    )
    acov = 3 * oracles.arma_acov(*oracles.polynomials(model, params)[:2], 25)
    assert_close(model.autocovariance(params, 24), acov[None])
    assert_has_covariance(
        np.diff(model.simulate(params, 25, 20_000, seed=2), prepend=0) - 2, linalg.toeplitz(acov)
    )


@pytest.mark.parametrize(
    "draw",
    [
        lambda n: ARIMA((1, 1, 1)).simulate([0.5, 0.3, 2], 900, n, seed=3),
        lambda n: gputs.ARFIMA(1).simulate([1, 0.3, 0.5, 2], 400, n, seed=3),
        lambda n: gputs.FGN().simulate([1, 0.3, 2], 50, n, seed=3),
        lambda n: toeplitz.simulate(SMOOTH, n, seed=3),
    ],
    ids=["arima", "arfima", "fgn", "toeplitz"],
)
def test_a_seed_gives_the_same_draws_everywhere(backend, draw):
    with gputs.config(backend="cpu"):
        expected = draw(60)
    with gputs.config(memory="1MB"):
        assert_close(draw(25), expected[:25])
    assert len(np.unique(expected[:, 0])) == 60


def test_lyapunov(backend, rng):
    b, root = rng.standard_normal((2, 6, 4, 4))
    b *= (np.array([0.1, 0.9, 0.9999, 1, 1.01, 0.5]) / abs(np.linalg.eigvals(b)).max(axis=1))[
        :, None, None
    ]
    q, units = root @ root.mT, np.array([1e-9, 1, 1, 1e9])
    b[3], q[3] = np.diag([1, 0.5, 0, 0]), np.diag([0, 1, 1, 1])  # Nothing excites the unit root.
    b[5], q[5] = units[:, None] * b[1] / units, q[1] * np.outer(units, units)
    with pytest.warns(gputs.SeriesWarning, match="unit circle.*ids 3, 4"):
        x = gputs.lyapunov(b, q)
    assert np.isnan(x[3:5]).all()
    for row in range(3):
        assert_close(x[row], linalg.solve_discrete_lyapunov(b[row], q[row]))
    assert_close(x[5] / np.outer(units, units), x[1])
    assert_same(gputs.lyapunov(b[0], q[:2])[0], x[0])
    with pytest.warns(gputs.SeriesWarning):
        assert np.isnan(gputs.lyapunov([[0.6, -0.8], [0.8, 0.6]], np.eye(2))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: toeplitz.logdet(np.ones((3, 2, 2))), "acov must be"),
        (lambda: toeplitz.solve([1, 0.5], np.ones(3)), "2 lags, but b has 3"),
        (lambda: toeplitz.solve(np.ones((2, 3)), np.ones((3, 3))), "acov is for 2 series"),
        (
            lambda: toeplitz.loglike(np.ones((1, 3, 2, 2)), np.ones((1, 3, 4))),
            r"y must be \(N, T, 2\)",
        ),
        (lambda: toeplitz.predict([1, 0.5], [1, 1], 1), "must reach lag 2"),
        (lambda: toeplitz.simulate(np.eye(2), 1), "n must be 2"),
        (lambda: toeplitz.inverse(np.eye(1, 10**6)), "past the limit"),
        (lambda: gputs.lyapunov(np.eye(2), np.eye(3)), "B and Q must be"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
