"""A model with its estimates and data. This is where a fit is put together from its variants."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from gputs._arrays import Array, like
from gputs._data.dataset import Dataset
from gputs._data.future import future_regressors
from gputs._data.ragged import Ragged
from gputs._numerics.inference import CovarianceKind
from gputs._protocol.estimates import Estimates, groups_of
from gputs._protocol.estimator import Estimator
from gputs._protocol.predictor import Predictor, Tested
from gputs._protocol.specification import Selection, Specification
from gputs._results.calibration import Calibration
from gputs._results.forecast import Forecast, Predicted, probabilities_of, widening
from gputs._results.notes import warn_of_input
from gputs._results.paths import Paths, stretched
from gputs._results.variant import Variant
from gputs._running.passes import Record, arrays_of
from gputs._status import CAUSES, Status, failures, warn_series

RUNAWAY = "whose EGARCH volatility runs off towards 0 or infinity on these data, so need a new fit"
NO_LONGER_CONSTANT = "that were constant when they were fitted and now vary, so need a new fit"

# The covariance of this many parameters takes 3.2 GB a series.
MAX_COVARIED = 20_000


@dataclasses.dataclass(frozen=True)
class InSample:
    """The one-step errors (N, T[, k]) in the model's units, and the predictions in the caller's."""

    residuals: Array
    fitted: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """What a ``Fit`` holds.

    Attributes:
        covariances: Those of each kind that has been asked for. Like the states, they differ in
            size from series to series, so they are flat and ragged.
        states: Those of a saved fit. Its data are a skeleton: zeros, with the gaps where they were.
        origin: For parameters that were applied, the fit that estimated them, row for row.
        members: For a model that is made of others, their fits, row for row.
        calibration: What sets the intervals in place of the model, if anything does.
    """

    estimator: Estimator
    data: Dataset
    estimates: Estimates
    covariances: dict[CovarianceKind, Ragged] = dataclasses.field(default_factory=dict)
    states: Ragged | None = None
    origin: "Fitted | None" = None
    members: "tuple[Fitted, ...]" = ()
    calibration: Calibration | None = None

    def __len__(self) -> int:
        return len(self.data.panel)

    @property
    def names(self) -> tuple[str, ...]:
        return self.estimator.names

    @property
    def is_chosen(self) -> bool:
        """Whether each series has a model of its own."""
        return isinstance(self.estimator, Selection)

    @property
    def shows_models(self) -> bool:
        """Whether those models differ in more than their regressors."""
        return isinstance(self.estimator, Selection) and self.estimator.shows_models

    def take(self, rows: Array) -> "Fitted":
        return dataclasses.replace(
            self,
            data=self.data.take(rows),
            estimates=self.estimates.take(rows),
            covariances={kind: values.take(rows) for kind, values in self.covariances.items()},
            states=None if self.states is None else self.states.take(rows),
            origin=None if self.origin is None else self.origin.take(rows),
            members=tuple(each.take(rows) for each in self.members),
        )

    def model_names(self) -> Array:
        """Return the spelling (N,) of each series' own model, which is empty if there is none."""
        names = np.full(len(self), "", object)
        for variant in self.variants():
            names[variant.rows] = str(variant.specification.model)
        return names

    def warn(self) -> None:
        """Warn of the series that have notes on their input, and of :meth:`causes`."""
        warn_of_input(self.data)
        warn_series(self.causes(), self.data.panel.ids)

    def causes(self) -> dict[str, Array]:
        """Return masks of the series that failed, call for another model, or got a simpler one."""
        causes = failures(self.estimates.status)
        if self.origin is None:
            causes |= self.estimator.edge_advice(self.estimates.params)
        else:
            before = self.origin.estimates.status
            for status, cause, applies in (
                (Status.SINGULAR, NO_LONGER_CONSTANT, before == Status.CONSTANT),
                (Status.DEGENERATE, RUNAWAY, before != Status.DEGENERATE),
            ):
                if CAUSES[status] in causes:
                    causes[cause] = causes[CAUSES[status]] & applies
                    causes[CAUSES[status]] &= ~applies
        return causes | dict(self.data.simplified)

    def need_data(self, what: str) -> None:
        if self.states is not None:
            raise ValueError(
                f"a saved or cluster fit does not hold the data; for {what}, use fit.apply(y)"
            )

    def out(self, values: Array) -> Array:
        """Return values as users get them: where the data live, and read-only on the host."""
        values = like(self.data.panel.series.values, values)
        if isinstance(values, np.ndarray):
            values = values.view()
            values.flags.writeable = False
        return values

    def variants(self, by_family: bool = False) -> Iterator[Variant]:
        """Yield each distinct model that the series were given, or each ``Family`` of them."""
        if isinstance(self.estimator, Specification):
            yield Variant(
                self.estimator,
                self.data,
                self.estimates,
                self.states,
                rows=np.arange(len(self)),
                columns=np.arange(len(self.names)),
                regressors=list(range(len(self.data.exog_names))),
            )
            return
        assert isinstance(self.estimator, Selection)
        chosen = np.flatnonzero(self.estimates.has_params)
        keys = self.estimates.choice[chosen]
        if by_family:
            keys = self.estimator.family_keys(keys)
        for key, rows in groups_of(keys, chosen):
            specification = self.estimator.family(key) if by_family else self.estimator.variant(key)
            columns = self.estimator.columns_of(specification)
            regressors = list(map(self.data.exog_names.index, specification.dimensions.regressors))
            estimates = self.estimates.take(rows)
            yield Variant(
                specification,
                self.data.take(rows).with_regressors(regressors),
                dataclasses.replace(estimates, params=estimates.params[:, columns]),
                None if self.states is None else self.states.take(rows),
                rows,
                columns,
                regressors,
            )

    def predict(
        self,
        use: Callable[[Variant, Any], Record],
        into: Record,
        horizon: int = 0,
        by_family: bool = False,
        doubles: int = 0,
    ) -> Record:
        """Fill ``into`` with what ``use`` makes of each variant's predictors, and return it."""
        for variant in self.variants(by_family):
            variant.predict(functools.partial(use, variant), into, horizon, doubles)
        return into

    def _ragged(
        self,
        sizes: Callable[[Variant], Array],
        fill: Callable[[Variant, Ragged], None],
        by_family: bool = False,
    ) -> Ragged:
        variants = list(self.variants(by_family))
        length = np.zeros(len(self), np.int64)
        for variant in variants:
            length[variant.rows] = sizes(variant)
        result = Ragged.blank(length)
        for variant in variants:
            fill(variant, result.take(variant.rows))
        return result

    def flat_covariance(self, kind: CovarianceKind | None = None) -> Ragged:
        """Return each series' covariance matrix over the parameters of its own variant."""
        default = self.estimator.default_covariance
        chosen = kind or default
        if self.origin is not None:
            found = self.origin.flat_covariance(chosen)
            return dataclasses.replace(found, length=found.length * self.estimates.has_params)
        if chosen not in self.covariances:
            if self.states is not None:
                raise ValueError(f"a saved or cluster fit holds only the {default!r} covariance")
            if len(self.names) > MAX_COVARIED:
                raise ValueError(
                    f"the model has {len(self.names):,} parameters, and their whole covariance, "
                    f"which cov_params, granger and save need, is limited to {MAX_COVARIED:,}"
                )
            self.covariances[chosen] = self._computed_covariance(chosen)
        return self.covariances[chosen]

    def _computed_covariance(self, kind: CovarianceKind) -> Ragged:
        if not self.is_chosen:
            return next(self.variants()).flat_covariance(kind)
        return self._ragged(
            Variant.covariance_sizes,
            lambda variant, result: variant.fill_covariance(result, kind),
            by_family=kind == self.estimator.default_covariance,
        )

    def covariance_blocks(
        self, kind: CovarianceKind | None = None
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the rows, the columns and the covariance matrices of each variant."""
        flat = self.flat_covariance(kind)
        for variant in self.variants():
            rows = variant.rows[flat.length[variant.rows] > 0]
            if len(rows):
                matrices = flat.block(rows).reshape(len(rows), len(variant.columns), -1)
                yield rows, variant.columns, matrices

    def covariance(self, kind: CovarianceKind | None = None) -> Array:
        """Return the matrices (N, P, P), with NaN for parameters that a series' variant lacks."""
        result = np.full((len(self), len(self.names), len(self.names)), np.nan)
        for rows, columns, block in self.covariance_blocks(kind):
            result[np.ix_(rows, columns, columns)] = block
        return result

    @functools.cached_property
    def stderr(self) -> Array:
        """The standard errors (N, P), from the default kind of covariance."""
        is_held = self.origin is not None or self.estimator.default_covariance in self.covariances
        variants = [] if is_held else list(self.variants(by_family=True))
        if not (variants and all(each.specification.has_quick_variances for each in variants)):
            return np.sqrt(self._diagonal(self.flat_covariance()))
        if not self.is_chosen:
            variances = variants[0].variances()
            return np.sqrt(variances, out=variances)
        result = np.full(self.estimates.params.shape, np.nan)
        for variant in variants:
            result[np.ix_(variant.rows, variant.columns)] = np.sqrt(variant.variances())
        return result

    def _diagonal(self, flat: Ragged) -> Array:
        """Return the matrices' diagonals (N, P), with NaN for what a series' variant lacks."""
        count, size = self.estimates.params.shape
        known = flat.length > 0
        if known.all() and count and not self.is_chosen:
            return flat.block(np.arange(count))[:, :: size + 1]
        used = np.zeros((count, size), bool)
        used[known] = True
        if isinstance(self.estimator, Selection):
            used[known] = self.estimator.used(self.estimates.choice[known])
        own = used.sum(axis=1)
        rank = np.arange(own.sum()) - np.repeat(own.cumsum() - own, own)
        result = np.full(used.shape, np.nan)
        result[used] = flat.values[np.repeat(flat.start, own) + rank * np.repeat(own + 1, own)]
        return result

    def state(self) -> Ragged:
        """Return what forecasts need of the data."""
        if self.states is not None:
            return self.states
        return self._ragged(Variant.state_sizes, Variant.fill_state)

    def as_given(self, values: Array) -> Array:
        """Return what :meth:`aligned` gave as users get it, on the steps of their table."""
        return self.out(self.data.panel.as_given(values))

    def future(self, exog: Any, horizon: int, is_part: bool = False) -> Array:
        """Return the regressors over the horizon, as ``future_regressors`` does."""
        needed = self.estimates.has_params[:, None]
        if self.data.exog_names:
            needed = needed & self.estimator.used_regressors(self.estimates.choice)
        return future_regressors(self.data, exog, horizon, needed, is_part)

    def for_series(self, rows: Array) -> "Fitted":
        """Return these rows, where -1 stands for a series that is ``NEW`` to the fit."""
        taken = self.take(rows)
        taken.mark_new(rows < 0)
        return taken

    def mark_new(self, is_new: Array) -> None:
        self.estimates.status[is_new] = Status.NEW
        self.estimates.params[is_new] = np.nan
        for member in self.members:
            member.mark_new(is_new)

    def aligned(
        self, kind: type[Record], use: Callable[[Any], Record], shape: tuple[int, ...], what: str
    ) -> Record:
        """Return what ``use`` makes of the predictors, with the padding that the data had.

        It is a dataclass of this ``kind``, whose arrays are all (N, T, *shape). ``what`` names them
        in the error for a fit that has no data.
        """
        self.need_data(what)
        panel = self.data.panel
        fields = dataclasses.fields(cast(Any, kind))

        def realigned(variant: Variant, predictor: Predictor) -> Record:
            rows = variant.rows[predictor.chunk.rows]
            return kind(*(panel.realign(each, rows) for each in arrays_of(use(predictor)).values()))

        return self.predict(realigned, kind(*(panel.blank(panel.width, *shape) for _ in fields)))

    def in_sample(self) -> InSample:
        def use(predictor: Predictor) -> InSample:
            residuals = predictor.residuals()
            return InSample(residuals, predictor.chunk.y - residuals)

        panel = self.data.panel
        found = self.aligned(InSample, use, panel.trailing, "residuals and fitted")
        fitted = panel.untransformed(found.fitted, self.estimator.intake.power)
        return InSample(found.residuals, fitted)

    def tested(self) -> Tested:
        def use(predictor: Predictor) -> Tested:
            standardized = predictor.standardized()
            return Tested(standardized, predictor.normal_scores(standardized))

        return self.aligned(Tested, use, self.data.panel.trailing, "tests of the residuals")

    def forecast(
        self, future: Array, levels: tuple[float, ...], floor: float | None = None
    ) -> Forecast:
        """Return the forecasts of the steps for which ``future`` (N or 1, h, m) has regressors."""
        found = self.untransformed(self.predicted(future, probabilities_of(levels)))
        return Forecast(self.data.panel, found if floor is None else found.floored(floor), levels)

    def untransformed(self, predicted: Predicted) -> Predicted:
        """Return forecasts that are in the model's units, in the caller's."""
        panel = self.data.panel
        power = self.estimator.intake.power
        mean = panel.untransformed(predicted.mean, power)
        stderr = panel.untransformed_stderr(predicted.stderr, mean, power)
        return Predicted(mean, stderr, panel.untransformed(predicted.quantiles, power))

    def predicted(
        self, future: Array, probabilities: list[float], in_turn: Sequence[Calibration] = ()
    ) -> Predicted:
        """Return the forecasts in the model's units. The rows may take calibrations ``in_turn``."""
        found = self.own_predicted(future, probabilities)
        calibrations = in_turn if self.calibration is None else [self.calibration]
        for first, each in enumerate(calibrations):
            rows = slice(first, None, len(calibrations))
            each.adjust(found, self.data.panel.series.length, probabilities, rows)
        if (series := self.estimator.never_negative(self.estimates)) is not None:
            found.end_at_zero(series)
        return found

    def own_predicted(self, future: Array, probabilities: list[float]) -> Predicted:
        horizon = future.shape[1]

        def use(variant: Variant, predictor: Predictor) -> Predicted:
            chunk = predictor.chunk
            x = variant.future_of(chunk, future)
            return Predicted.of(predictor.forecast(x, variant.saved_state(chunk)), probabilities)

        blank = Predicted.blank(
            self.data.panel, horizon, len(probabilities), self.estimates.has_params
        )
        doubles = horizon * self.estimator.doubles_a_step
        predicted = self.predict(use, blank, horizon, self.states is None, doubles)
        if (freedom := self.estimator.spare_observations(self.estimates)) is not None:
            predicted.widen(freedom, self.estimates.nobs, probabilities)
        return predicted

    def own_paths(self, future: Array, wanted: Paths) -> Array:
        """Return sample paths (N, D, h[, k]) in the model's units."""
        panel = self.data.panel
        horizon = future.shape[1]
        blank = panel.blank(wanted.count, horizon, *panel.trailing)
        use = functools.partial(wanted.of_variant, future)
        doubles = wanted.doubles(horizon, panel.trailing)
        doubles += 12 * wanted.resamples * panel.width * math.prod(panel.trailing)
        found = self.predict(use, blank, horizon * wanted.count, doubles=doubles)
        freedom = self.estimator.spare_observations(self.estimates)
        if freedom is None or not np.isfinite(freedom).any():
            return found
        mean = self.own_predicted(future, []).mean
        factor = np.where(np.isfinite(freedom), widening(freedom, self.estimates.nobs), 1)
        return stretched(found, mean, factor[:, None], mean)

    def paths(self, future: Array, wanted: Paths) -> Array:
        """Return them in the caller's."""
        panel = self.data.panel
        return panel.untransformed(self.own_paths(future, wanted), self.estimator.intake.power)

    def applied(self, data: Dataset) -> "Fitted":
        """Return these parameters on other data, which match them row for row."""
        before = self.estimates
        blank = Estimates.blank(before.status, np.zeros_like(before.nobs), len(self.names))
        after = dataclasses.replace(blank, choice=before.choice)
        for variant in self.variants():
            own = data.take(variant.rows).with_regressors(variant.regressors)
            after.put(variant.rows, variant.carried_over(own), variant.columns)
        return self.as_origin_of(Fitted(self.estimator, data, after))

    def as_origin_of(self, applied: "Fitted") -> "Fitted":
        """Return a fit that these parameters gave, with what it keeps of this one."""
        origin = self if self.origin is None else self.origin
        return dataclasses.replace(applied, origin=origin, calibration=self.calibration)
