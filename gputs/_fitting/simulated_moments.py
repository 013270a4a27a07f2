"""Estimation by matching the moments of simulated series to those of the data."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs._arguments import whole_number
from gputs._arrays import Array, all_along, any_along, float_array, like, to_host
from gputs._data.paired import on_steps_of_each
from gputs._data.record import PanelRecord
from gputs._data.regressors import as_dataset
from gputs._fitting.model import Model
from gputs._kernels.matrices import cholesky, host_inverse
from gputs._numerics.streams import Seed
from gputs._results.fit import Fit
from gputs._running import plain
from gputs._stats.result import ChiSquareOrF
from gputs._status import Status, first_status, is_ok, one_warning, quiet, warn_series

# The simulated values in one call. It does not follow the budget, since it sets the random numbers.
VALUES_A_CALL = 2**21
MOST_STEPS = 60
MOST_WEIGHTINGS = 12
# The weights have settled once no moment's changes by more than this factor.
SETTLED = 1.1
# A search ends when a step promises less than this fall in the chi-square distance.
TOLERANCE = 1e-4
CAUSES = {
    Status.MAX_ITER: "whose search did not converge",
    Status.SINGULAR: "whose moments are not finite, or do not identify the parameters",
}


@dataclasses.dataclass(frozen=True)
class SimulatedMoments:
    """The result of ``gputs.simulated_moments``.

    Attributes:
        params, stderr: (N, P). The errors include those of the simulation.
        j_test: The test (N,) that the model can match all the moments. It is NaN if Q equals P.
        status: (N,) values of ``gputs.Status``.
    """

    params: Array
    stderr: Array
    j_test: ChiSquareOrF
    status: Array

    @property
    def ok(self) -> Array:
        """(N,) true where the search converged."""
        return is_ok(self.status)


def _moments_of(moments: Any, y: Array) -> Array:
    with quiet(), np.errstate(all="ignore"):
        found = moments.fit(y) if isinstance(moments, Model) else moments(y)
    values = to_host(float_array(found.params if isinstance(found, Fit) else found, "moments"))
    if values.shape[:1] != (len(y),):
        raise ValueError(
            f"moments must return a row for each series, but for {y.shape} gave {values.shape}"
        )
    return values.reshape(len(y), -1)


@dataclasses.dataclass(frozen=True)
class _Block:
    """Series that are simulated together. Each keeps its rows of every call, and so its numbers."""

    simulate: Callable[..., Any]
    moments: Any
    y: Array  # (n, T[, k]) on the host, with NaN where there is no value.
    seed: np.random.SeedSequence
    replications: int

    def simulated(self, params: Array, turn: int = 0) -> Array:
        """Return the moments (n, S, Q) at parameters (n, P). Each turn has other numbers."""
        seed = int(self.seed.generate_state(turn + 1)[-1])
        rows = params.repeat(self.replications, axis=0)
        with quiet(), np.errstate(all="ignore"):
            y = to_host(
                float_array(self.simulate(rows, self.y.shape[1], seed=seed), "simulate's result")
            )
        if y.shape != (len(rows), *self.y.shape[1:]):
            raise ValueError(
                f"simulate must return {(len(rows), *self.y.shape[1:])}, not {y.shape}"
            )
        y = np.where(np.isnan(self.y).repeat(self.replications, axis=0), np.nan, y)
        return _moments_of(self.moments, y).reshape(len(params), self.replications, -1)

    def whitening(self, params: Array, count: int) -> Array:
        """Return the inverse factor (n, Q, Q) of the moments' covariance, from so many turns."""
        draws = np.hstack([self.simulated(params, 1 + turn) for turn in range(count)])
        is_known = np.isfinite(draws).all(axis=2, keepdims=True)
        known = is_known.sum(axis=1, keepdims=True)
        apart = np.where(
            is_known, draws - np.where(is_known, draws, 0).sum(axis=1, keepdims=True) / known, 0
        )
        return host_inverse(cholesky(apart.mT @ apart / (known - 1) * (1 + 1 / self.replications)))


class _Search:
    """Levenberg and Marquardt's steps, with differences of about a tenth of a standard error."""

    def __init__(self, block: _Block, target: Array, start: Array) -> None:
        self.block = block
        self.target = target
        self.params = start.copy()
        self.sizes = np.where(start == 0, 1, abs(start))
        self.steps = 1e-3 * self.sizes
        self.misses = self._misses(self.params)

    def _misses(self, params: Array) -> Array:
        return self.block.simulated(params).mean(axis=1) - self.target

    def _slopes(self) -> Array:
        """Return (n, Q, P). A step that leaves the model's space is taken the other way."""
        columns = []
        for j, direction in enumerate(np.eye(self.params.shape[1])):
            found = np.full(self.misses.shape, np.nan)
            for sign in 1, -1:
                if np.isnan(found).any():
                    moved = self._misses(self.params + sign * self.steps * direction)
                    found = np.where(
                        np.isnan(found),
                        (moved - self.misses) / (sign * self.steps[:, j, None]),
                        found,
                    )
            columns.append(found)
        return np.stack(columns, axis=2)

    def run(self, whitening: Array, wanted: Array) -> tuple[Array, Array, Array]:
        """Return the distance, the covariance, and a mask of the searches that have not ended.

        Only the ``wanted`` (n,) series are searched.
        """

        def distance_of(misses: Array) -> Array:
            return ((whitening @ misses[..., None]) ** 2).sum(axis=(1, 2))

        damping = np.full(len(self.params), 1e-3)
        is_open = wanted & np.isfinite(distance_of(self.misses))
        covariance = np.full((*self.params.shape, self.params.shape[1]), np.nan)
        for _ in range(MOST_STEPS):
            slopes = whitening @ self._slopes()
            curvature = slopes.mT @ slopes
            pull = -slopes.mT @ whitening @ self.misses[..., None]
            covariance[is_open] = host_inverse(curvature)[is_open]
            damped = curvature * (1 + damping[:, None, None] * np.eye(pull.shape[1]))
            step = host_inverse(damped) @ pull
            steps = 0.1 * np.fmin(
                np.einsum("nii->ni", curvature) ** -0.5, np.maximum(abs(self.params), self.sizes)
            )
            were_too_long = any_along(self.steps > 10 * steps, axis=1)
            self.steps[is_open] = steps[is_open]
            is_open &= ((pull.mT @ step)[:, 0, 0] > TOLERANCE) | were_too_long
            if not is_open.any():
                break
            trial = np.where(is_open[:, None], self.params + step[..., 0], self.params)
            misses = self._misses(trial)
            is_better = is_open & (distance_of(misses) < distance_of(self.misses))
            self.params[is_better] = trial[is_better]
            self.misses[is_better] = misses[is_better]
            damping *= np.where(is_better, 0.2, 10)
        return distance_of(self.misses), covariance, is_open

    def reweighted(self, turns: int) -> tuple[Array, Array, Array]:
        """Do as ``run`` does, with weights from where each search ends, until they have settled."""
        is_moving = np.ones(len(self.params), bool)
        whitening = self.block.whitening(self.params, turns)
        found = self.run(whitening, is_moving)
        for number in range(MOST_WEIGHTINGS):
            earlier, whitening = whitening, self.block.whitening(self.params, turns)
            change = abs(np.log(np.einsum("nii->ni", whitening / earlier)))
            is_moving &= any_along(change > np.log(SETTLED), axis=1) | (number == 0)
            if not is_moving.any():
                break
            for whole, part in zip(found, self.run(whitening, is_moving), strict=True):
                whole[is_moving] = part[is_moving]
        return found[0], found[1], found[2] | is_moving


def _estimated(block: _Block, start: Array) -> tuple[Array, ...]:
    from scipy.special import fdtrc

    target = _moments_of(block.moments, block.y)
    surplus = target.shape[1] - start.shape[1]
    if surplus < 0:
        raise ValueError(f"{target.shape[1]} moments cannot identify {start.shape[1]} parameters")
    turns = -(-max(200, 10 * target.shape[1]) // block.replications)
    search = _Search(block, target, start)
    distance, covariance, is_open = search.reweighted(turns)
    # The weights are estimated from so many draws, which makes the distance Hotelling's.
    draws = turns * block.replications
    pvalue = fdtrc(
        surplus, draws - surplus, distance * (draws - surplus) / (draws - 1) / (surplus or np.nan)
    )
    stderr = np.sqrt(np.einsum("nii->ni", covariance) * (draws - 1) / (draws - 1 - 2 * surplus))
    failed = ~np.isfinite(distance) | ~all_along(np.isfinite(stderr), axis=1)
    status = first_status((failed, Status.SINGULAR), (is_open, Status.MAX_ITER))
    return (
        search.params,
        stderr,
        np.where(surplus, distance, np.nan),
        pvalue,
        0.0 * status + surplus,
        status,
    )


def _values(panel: PanelRecord, rows: Array) -> Array:
    values = panel.take(rows).to_numpy()
    return np.where(np.isinf(values), np.nan, values)


def simulated_moments(
    simulate: Callable[..., Any],
    moments: Any,
    y: Any,
    start: Any,
    seed: Any = None,
    *,
    replications: int = 20,
) -> SimulatedMoments:
    """Find each series' parameters at which simulated series have the moments that it has.

    The same random numbers serve at every trial, so the distance is smooth in the parameters. It is
    weighted by the moments' covariance, which is simulated too.

    Args:
        simulate: Called as ``simulate(params, length, seed=seed)`` with NumPy parameters (n, P), as
            a model's own ``simulate`` is. It returns (n, length[, k]), with NaN for parameters that
            are not allowed. A row's random numbers must depend on the seed and its position alone.
        moments: Maps series (n, T[, k]) to their moments (n, Q), or to a fit. Or it is a model,
            whose estimates are then the moments, which is indirect inference. Simulated series get
            the padding and the gaps of the data, as NaN.
        start: Parameters (P,) or (N, P) to search from.
        replications: The simulated series for each real one. They add 1 / replications to the
            variance.
    """
    if not callable(simulate) or not (callable(moments) or isinstance(moments, Model)):
        raise TypeError("simulate must be a function, and moments a function or a model")
    replications = whole_number(replications, "replications", 1, 10**4)
    entropy = [*vars(Seed.of(seed)).values()]
    with one_warning():
        panel = on_steps_of_each(as_dataset(y, [])).panel
        first = np.atleast_2d(to_host(float_array(start, "start")))
        if first.ndim > 2 or len(first) not in (1, len(panel)) or not np.isfinite(first).all():
            raise ValueError(f"start must be finite, and (P,) or (N, P) with N = {len(panel)}")
        first = np.broadcast_to(first, (len(panel), first.shape[1]))
        status = panel.screen(panel.series.length < 3, np.inf)
        results = (*np.full((2, *first.shape), np.nan), *np.full((3, len(panel)), np.nan))
        size = max(
            VALUES_A_CALL // (replications * max(panel.width, 1) * (len(panel.variables) or 1)), 1
        )
        for number, begin in enumerate(range(0, len(panel), size)):
            rows = np.arange(begin, min(begin + size, len(panel)))
            stream = np.random.SeedSequence(entropy, spawn_key=(number,))
            block = _Block(simulate, moments, _values(panel, rows), stream, replications)
            with np.errstate(all="ignore"):
                *parts, own = _estimated(block, first[rows])
            status[rows] = np.where(status[rows] == Status.OK, own, status[rows])
            is_kept = status[rows] <= Status.MAX_ITER
            for whole, part in zip(results, parts, strict=True):
                whole[rows[is_kept]] = part[is_kept]
        causes = {cause: status == code for code, cause in CAUSES.items()}
        warn_series(plain.data_causes(status) | causes, panel.ids)
    params, stderr, *test = (like(panel.series.values, each) for each in results)
    return SimulatedMoments(params, stderr, ChiSquareOrF(*test), like(panel.series.values, status))
