"""``gputs.Posterior``."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, checked_floor, checked_levels, one_of, whole_number
from gputs._arrays import Array, like, to_host
from gputs._backends.base import Backend
from gputs._bayes.mixtures import mixed
from gputs._bayes.sampler import Sampled
from gputs._data.slices import in_slices
from gputs._kernels.posterior import diagnose_chains
from gputs._numerics.streams import MAX_DRAWS, Draws, Seed
from gputs._protocol.predictor import Predictor
from gputs._results.fitted import Fitted
from gputs._results.forecast import Forecast, Predicted, probabilities_of
from gputs._results.paths import COPIES_OF_A_PATH, Paths
from gputs._results.variant import Variant
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.plain import check_size
from gputs._stats.replicates import moments_of, quantiles_of
from gputs._status import CAUSES, Status, is_ok, one_warning, status_names, warn_series

# The chains disagree if R-hat is above this, beyond what so few draws would give by chance.
MOST_RHAT = 1.05
LEAST_EFFECTIVE_SHARE = 0.02
FORECAST_DRAWS = 400
DOUBLES_A_COPY = 100
DISAGREE = "whose chains disagree or barely move, so that their posterior cannot be trusted"


def _diagnosed(draws: Array) -> dict[str, Array]:
    count, chains, length, size = draws.shape
    found = {name: np.empty(count * size) for name in ("rhat", "ess")}

    def task(backend: Backend, rows: Array) -> dict[str, Array]:
        own = backend.array(draws[rows // size, :, :, rows % size])
        return dict(zip(found, backend.run(diagnose_chains, draws=own), strict=True))

    each = Footprint(4 * chains * length, 30 * chains * length, 2 * chains * length)
    run_chunks(task, found, np.full(count * size, length), lambda *_: each, label="diagnosing")
    return {name: values.reshape(count, size) for name, values in found.items()}


class Posterior:
    """Draws of the parameters of N series, from ``model.sample``, in C chains of D draws each.

    Arrays are CuPy's if the data were. Those of a series that could not be fitted are NaN.
    """

    def __init__(self, fitted: Fitted, sampled: Sampled) -> None:
        self._fitted = fitted
        self._draws = sampled.draws
        self._log_evidence = sampled.log_evidence
        self._is_exact = sampled.is_exact
        count, chains, length, size = sampled.draws.shape
        self._pooled = sampled.draws.reshape(count, chains * length, size)
        self._out = fitted.out

    def __len__(self) -> int:
        return len(self._fitted)

    def __repr__(self) -> str:
        _, chains, length, _ = self._draws.shape
        ok = np.count_nonzero(is_ok(self._status))
        model = self._fitted.estimator.model
        return (
            f"<Posterior: {model}, {len(self):,} series, {ok:,} ok, {chains} chains of {length:,}>"
        )

    @cached_property
    def _diagnosis(self) -> dict[str, Array]:
        return _diagnosed(self._draws)

    @cached_property
    def _moments(self) -> tuple[Array, ...]:
        return moments_of(self._pooled)

    @cached_property
    def _status(self) -> Array:
        status = self._fitted.estimates.status
        if self._is_exact:
            return status.copy()
        rhat, ess = self._diagnosis.values()
        _, chains, length, _ = self._draws.shape
        is_poor = (rhat > MOST_RHAT + 8 / length) | (ess < LEAST_EFFECTIVE_SHARE * chains * length)
        is_poor = is_poor.any(axis=1) | np.isnan(rhat).all(axis=1)
        is_sampled = self._fitted.estimates.has_params & (status != Status.CONSTANT)
        return np.where(is_sampled, is_poor * Status.MAX_ITER.value, status).astype(np.int8)

    def _warn(self) -> None:
        causes = self._fitted.causes()
        causes.pop(CAUSES[Status.MAX_ITER], None)
        warn_series(causes | {DISAGREE: self._status == Status.MAX_ITER}, self.ids)

    @property
    def ids(self) -> Array:
        """(N,) the series' labels, always in NumPy."""
        return self._fitted.data.panel.ids.copy()

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the P parameters."""
        return self._fitted.names

    @property
    def draws(self) -> Array:
        """(N, C, D, P)"""
        return self._out(self._draws)

    def __getitem__(self, name: str) -> Array:
        """(N, C, D) the draws of one parameter."""
        names = self.param_names
        return self._out(self._draws[..., names.index(one_of(name, "name", names))])

    @property
    def mean(self) -> Array:
        """(N, P) the posterior means."""
        return self._out(self._moments[0])

    @property
    def stderr(self) -> Array:
        """(N, P) the posterior standard deviations."""
        return self._out(self._moments[1])

    @property
    def rhat(self) -> Array:
        """(N, P) split R-hat, which is near 1 where the chains agree. It is ArviZ's "split"."""
        return self._out(self._diagnosis["rhat"])

    @property
    def ess(self) -> Array:
        """(N, P) how many independent draws the chains are worth for a mean, as in ArviZ."""
        return self._out(self._diagnosis["ess"])

    @property
    def status(self) -> Array:
        """(N,) ``MAX_ITER`` if an R-hat is above 1.05, or an effective size below 2% of the draws.

        It is the fit's own status where that failed or is ``CONSTANT``, and otherwise ``OK``.
        """
        return self._out(self._status)

    @property
    def ok(self) -> Array:
        """(N,) true for OK and CONSTANT."""
        return self._out(is_ok(self._status))

    @property
    def log_evidence(self) -> Array:
        """(N,) the log of the likelihood's mean under the prior. Differences are log Bayes factors.

        Models are comparable only if their likelihoods are of the same values, so with the same
        differencing and transform. A prior of one's own must integrate to 1 over the model's space.
        """
        return self._out(self._log_evidence)

    def conf_int(self, level: float = 95) -> tuple[Array, Array]:
        """The ends (N, P) of the central credible intervals of this per cent."""
        lower, upper = quantiles_of(self._pooled, probabilities_of(checked_levels([level])))
        return self._out(lower), self._out(upper)

    def _over_draws(
        self, work: Callable[[Fitted, Array, Array], tuple[Array, ...]], count: int, doubles: int
    ) -> tuple[Array, ...]:
        """Return what ``work(copies, series, numbers)`` makes of so many draws of each series.

        The copies are a fit with a row for each, whose draws are evenly spread over the chains.
        """
        fitted = self._fitted
        picks = np.arange(count) * self._pooled.shape[1] // count

        def on_part(rows: Array) -> tuple[Array, ...]:
            copies = dataclasses.replace(fitted, covariances={}).take(rows.repeat(count))
            copies.estimates.params[:] = self._pooled[rows[:, None], picks].reshape(
                -1, len(fitted.names)
            )
            return work(copies, rows.repeat(count), np.tile(np.arange(count), len(rows)))

        each = count * (doubles + DOUBLES_A_COPY + 3 * len(fitted.names))
        return in_slices(on_part, np.full(len(self), each))

    def _future(self, h: int, exog: Any) -> Array:
        with one_warning():
            return self._fitted.future(exog, whole_number(h, "h", 1, MAX_HORIZON))

    def forecast(
        self,
        h: int,
        level: float | Iterable[float] | None = (80, 95),
        exog: Any = None,
        *,
        floor: float | None = None,
    ) -> Forecast:
        """Forecasts that include the uncertainty of the parameters. The arguments are a fit's.

        They are the mixture of the forecasts at 400 of the draws.
        """
        levels = checked_levels(level)
        probabilities = probabilities_of(levels)
        future = self._future(h, exog)
        panel = self._fitted.data.panel
        count = min(FORECAST_DRAWS, self._pooled.shape[1])

        def work(copies: Fitted, series: Array, numbers: Array) -> tuple[Array, ...]:
            each = copies.predicted(future if len(future) == 1 else future[series], probabilities)
            return tuple(vars(mixed(each, count, probabilities)).values())

        size = h * math.prod(panel.trailing) * (12 + len(probabilities))
        parts = (like(panel.series.values, each) for each in self._over_draws(work, count, size))
        found = self._fitted.untransformed(Predicted(*parts))
        return Forecast(
            panel, found if checked_floor(floor) is None else found.floored(floor or 0), levels
        )

    def sample_paths(self, h: int, draws: int, seed: Any = None, exog: Any = None) -> Array:
        """(N, draws, h[, k]) paths of the future, each at another draw of the parameters."""
        future = self._future(h, exog)
        draws = whole_number(draws, "draws", 1, MAX_DRAWS)
        trailing = self._fitted.data.panel.trailing
        check_size(len(self), draws, h, *trailing)
        key = Seed.of(seed)

        def work(copies: Fitted, series: Array, numbers: Array) -> tuple[Array, ...]:
            own = future if len(future) == 1 else future[series]
            found = copies.paths(own, Paths(key, series, numbers, 1))
            return (found.reshape(-1, draws, h, *trailing),)

        return self._over_draws(work, draws, COPIES_OF_A_PATH * h * math.prod(trailing))[0]

    def sample_states(self, draws: int = 100, seed: Any = None) -> dict[str, Array]:
        """Draws (N, draws, T) of each unobserved component, each at another draw of the parameters.

        So they come from the joint posterior of the states and the parameters. They are for
        ``UnobservedComponents``, whose names they have, and ``StateSpaceModel``, as "state1" and
        on.
        """
        draws = whole_number(draws, "draws", 1, MAX_DRAWS)
        fitted = self._fitted
        panel = fitted.data.panel
        names = fitted.estimator.state_names
        if not names:
            raise TypeError(f"{fitted.estimator.model} has no unobserved components to draw")
        check_size(len(self), draws, panel.width, len(names))
        key = Seed.of(seed)

        def work(copies: Fitted, series: Array, numbers: Array) -> tuple[Array, ...]:
            def use(variant: Variant, predictor: Predictor) -> Array:
                rows = variant.rows[predictor.chunk.rows]
                own = Draws(predictor.chunk.backend, key, series[rows], numbers[rows], 1)
                return copies.data.panel.realign(predictor.drawn_states(own), rows)

            found = copies.predict(use, copies.data.panel.blank(panel.width, len(names)))
            found = copies.data.panel.as_given(to_host(found))
            return (found.reshape(-1, draws, *found.shape[1:]),)

        (found,) = self._over_draws(work, draws, 3 * panel.width * len(names))
        return {name: self._out(found[..., j]) for j, name in enumerate(names)}

    def to_frame(self) -> Any:
        """A row a series: its status, and each parameter's mean, .stderr, .rhat and .ess."""
        columns = {"unique_id": self.ids, "status": status_names(self._status)}
        parts = dict(
            zip(
                ("", ".stderr", ".rhat", ".ess"),
                (*self._moments, *self._diagnosis.values()),
                strict=True,
            )
        )
        for place, name in enumerate(self.param_names):
            columns |= {name + suffix: values[:, place] for suffix, values in parts.items()}
        return self._fitted.data.panel.frame(columns | {"log_evidence": self._log_evidence})

    def to_xarray(self) -> Any:
        """The draws as an xarray ``Dataset`` with the axes chain, draw and series.

        ArviZ's functions take it as it is, as in ``arviz.summary(posterior.to_xarray())``.
        """
        import xarray

        axes = ("chain", "draw", "series")
        arranged = self._draws.transpose(3, 1, 2, 0)
        labels = (*map(np.arange, arranged.shape[1:3]), self.ids)
        variables = {
            name: (axes, each) for name, each in zip(self.param_names, arranged, strict=True)
        }
        return xarray.Dataset(variables, dict(zip(axes, labels, strict=True)))


def warned(posterior: Posterior) -> Posterior:
    """Return the posterior, after the warning about its series."""
    posterior._warn()
    return posterior
