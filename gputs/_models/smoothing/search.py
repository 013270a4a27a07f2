"""The search for exponential smoothing's estimates, over one form or many.

Every pair of a series and a recipe, which is a form with a start, is followed roughly in one
launch. Each series then keeps the pair with the best criterion, and that one is finished.
"""

import dataclasses
from collections.abc import Mapping
from typing import Literal

import numpy as np

from gputs._arrays import Array
from gputs._kernels import ets_search as kernels
from gputs._kernels.ets_search import Form
from gputs._kernels.search import Field, state_width
from gputs._models.smoothing.layout import Layout
from gputs._numerics.optimize import Descent, Stopping, descend
from gputs._protocol.estimates import Estimates
from gputs._protocol.facts import Cost
from gputs._running.passes import Chunk

Criterion = Literal["aicc", "aic", "bic"]

ROUGH_TOLERANCE = 3e-3
# The likelihood often has one peak where the states follow the data, and one where they hardly
# move. A start has alpha, beta / alpha, gamma / (1 - alpha), phi, and how many values set
# the states.
STARTS = ((0.5, 0.1, 0.1, 0.95, 10), (0.02, 0.05, 0.02, 0.97, 1e18))
# An additive season that grows with the level has a third, where its terms follow the data.
MOVING_SEASON = (0.2, 0.05, 0.8, 0.95, 10)
# Relative errors need positive predictions, which an added slope or season may not give. These do.
LEVEL_ALONE = (0.3, 0.0, 0.0, 0.95, 1)
EVALUATIONS = 25


def _starts(form: Form) -> tuple[tuple[float, ...], ...]:
    if form.error and (form.season == 1 or (form.trend and not form.season)):
        return (*STARTS, LEVEL_ALONE)
    return (*STARTS, MOVING_SEASON) if form.season == 1 else STARTS


def cost_of(length: int, period: int, searches: int) -> Cost:
    size = 5 + period
    return Cost(
        doubles=3 * length + (searches + 1) * (state_width(size) + size),
        operations=80 * length + size**2 * (length / EVALUATIONS + 8 + size / 3),
        scratch=5 * length + 3 * size * (size + 8),
        evaluations=EVALUATIONS * searches,
        inference_doubles=6 * size**2,
        threads=searches,
    )


@dataclasses.dataclass(frozen=True)
class Search:
    """The forms to try, each with the fewest observations that it needs."""

    layout: Layout
    forms: Mapping[Form, int]
    criterion: Criterion = "aic"

    @property
    def count(self) -> int:
        """The number of recipes."""
        return len(self._recipes())

    def _recipes(self, starts: int | None = None) -> Array:
        rows = [
            [form.number, *start, number == 0, least]
            for form, least in self.forms.items()
            for number, start in enumerate(_starts(form)[:starts])
        ]
        return np.array(rows, float)

    def run(
        self, chunk: Chunk, given: Array | None, stopping: Stopping, keeps_smoothing: bool = False
    ) -> Estimates:
        """Return whole rows of estimates on the back end, with each series' form as its choice.

        A series whose row of ``given`` is not NaN starts from there. That is a whole row with the
        number of its form in place of sigma2.
        """
        backend = chunk.backend
        xp = backend.xp
        count = len(chunk.rows)
        period = self.layout.period
        size = self.layout.largest.size
        is_all_given = given is not None and not np.isnan(given).any()
        recipes = self._recipes(1 if is_all_given else None)
        rows = xp.arange(count)
        items = xp.arange(len(recipes) * count)
        owner = items % count
        data = {"y": backend.series(chunk.y), "length": chunk.backend_length, "period": period}
        state, trial, penalty = backend.run(
            kernels.ets_open,
            recipes=backend.array(recipes),
            recipe=items // count,
            owner=owner,
            given=xp.empty((0, self.layout.width)) if given is None else backend.array(given),
            keeps_smoothing=keeps_smoothing,
            corrected=self.criterion == "aicc",
            bayesian=self.criterion == "bic",
            P=size,
            W=state_width(size),
            **data,
        )
        descent = Descent(
            kernels.ets_descent, data, cost_of(chunk.y.shape[1], period, 1).operations
        )
        rough = Stopping(stopping.maxiter, max(stopping.tol, ROUGH_TOLERANCE))
        descend(backend, descent, state, trial, owner, rough)
        criterion = (2 * state[:, Field.VALUE.value] + penalty).reshape(-1, count)
        # Of those that are as good as the best, the simplest is kept, so rounding does not decide.
        best = (criterion <= criterion.min(axis=0) + 3 * rough.tol).argmax(axis=0) * count + rows
        state = state.take(best, axis=0)
        descend(backend, descent, state, trial.take(best, axis=0), rows, stopping)
        params, loglike, choice, status, iterations, size = backend.run(
            kernels.ets_estimates, state=state, P=self.layout.width, C=3, **data
        )
        return Estimates(
            params, loglike, chunk.observed, status, iterations, np.zeros(count), size, choice
        )
