"""The optimiser on functions whose minima are known."""

import numpy as np

from gputs._arrays import to_host
from gputs._kernels.search import Outcome
from gputs._numerics.optimize import Stopping, minimize
from tests.oracles import assert_close

FREE = np.full(2, -np.inf), np.full(2, np.inf)


def run(backend, function, starts, bounds=FREE, maxiter=500):
    """``function(x, y, series)`` is differentiated by the complex step. Also counts evaluations."""
    evaluations = np.zeros(len(starts), int)

    def objective(points, owner, active, fresh):
        (x, y), series = to_host(points[active]).T, to_host(owner[active])
        np.add.at(evaluations, series, 1)
        gradient = (
            np.array([function(x + 1e-30j, y, series), function(x, y + 1e-30j, series)]).imag.T
            * 1e30
        )
        information = np.tile(np.eye(2 * fresh), (len(x), 1, 1))
        return tuple(map(backend.array, (function(x, y, series), gradient, information, x + y)))

    count = len(starts)
    with backend.activated():
        minima = minimize(
            backend,
            objective,
            np.array(starts, float),
            np.arange(count),
            bounds,
            Stopping(maxiter, 1e-14),
            np.zeros(count, bool),
        )
    return minima, evaluations


def rosenbrock(x, y, series):
    return (series + 1 - x) ** 2 + 100 * (y - x**2) ** 2


def test_each_series_stops_at_its_own_minimum(backend):
    minima, evaluations = run(backend, rosenbrock, [[[1, 1]], [[-1.2, 1]], [[0, 0]]])
    assert_close(minima.point, [[1, 1], [2, 4], [3, 9]], 1e-5)
    assert_close(minima.extra, [2, 6, 12], 1e-5)
    assert (minima.outcome == Outcome.CONVERGED).all()
    assert evaluations.tolist() == (minima.iterations + 1).tolist()
    assert evaluations[0] == 1


def test_bounds_hold(backend):
    minima, _ = run(
        backend,
        rosenbrock,
        [[[0, 0]], [[-9, 0]]],
        (np.array([-1, -np.inf]), np.array([1.5, np.inf])),
    )
    assert_close(minima.point, [[1, 1], [1.5, 2.25]], 1e-5)


def test_running_out_of_iterations(backend):
    minima, evaluations = run(backend, rosenbrock, [[[-1.2, 1]]], maxiter=3)
    assert (minima.outcome.tolist(), evaluations.tolist()) == ([Outcome.EXHAUSTED], [4])


def test_further_starts_find_the_deeper_well_and_replace_infeasible_ones(backend):
    def wells(x, y, series):
        return np.where(x.real > 5, np.nan, (x**2 - 1) ** 2 + 0.3 * x + y**2)

    minima, _ = run(backend, wells, [[[1, 1], [-1, 1]], [[6, 0], [-2, 0]], [[6, 0], [7, 0]]])
    assert_close(minima.point[:2], [np.roots([4, 0, -4, 0.3]).min(), 0], 1e-6)
    assert minima.outcome.tolist() == [Outcome.CONVERGED, Outcome.CONVERGED, Outcome.INFEASIBLE]
