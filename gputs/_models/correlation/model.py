"""``gputs.DCC``."""

import dataclasses
from typing import Any, Literal, get_args

import numpy as np

from gputs._arguments import one_of, true_or_false
from gputs._arrays import Array, float_array, like, to_host
from gputs._backends.base import Backend
from gputs._data.record import numbered_variables
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._fitting.parameters import BURN_IN, Simulation, from_params, parameter_count, per_series
from gputs._kernels.matrices import cholesky
from gputs._models.correlation.fit import DCCFit
from gputs._models.correlation.likelihood import Form, is_feasible
from gputs._models.correlation.margins import MarginSpecification
from gputs._models.correlation.predictor import Dynamics
from gputs._models.correlation.specification import CorrelationSpecification
from gputs._models.garch.ewma import EWMA
from gputs._models.garch.models import EGARCH, GARCH, simulated_returns
from gputs._numerics.streams import GAMMA_NORMALS, student_scales
from gputs._protocol.estimates import Estimates
from gputs._protocol.estimator import intake_of, specify
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.intake import model_data
from gputs._protocol.method import EXACT, Method
from gputs._results.fitted import Fitted
from gputs._running.chunks import Footprint
from gputs._running.plain import OUTSIDE
from gputs._status import Status, failures, one_warning, warn_series

Kind = Literal["dcc", "ccc", "deco"]
MOST_IN_FULL = 25  # With more assets than this, the likelihood is the composite one by default.


def _checked_target(target: Any, k: int) -> Array:
    matrix = np.eye(k) if target is None else to_host(float_array(target, "target"))
    if matrix.shape != (k, k):
        raise ValueError(f"target must be ({k}, {k}), for these parameters, not {matrix.shape}")
    is_sound = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
    if not (is_sound and np.isfinite(cholesky(matrix)).all()):
        raise ValueError("target must be a positive definite matrix of correlations")
    return matrix


@dataclasses.dataclass(frozen=True)
class DCC(Model[DCCFit]):
    """Engle's dynamic conditional correlations, for the returns (T, k) of k assets.

    Each asset has a volatility model of its own, which gives its standardised residuals z. Then
    Q = (1 - a - b) S + a z z' + b Q, and the correlations are Q rescaled to a unit diagonal. The
    target S is the correlation matrix of z, and ``apply`` takes it from the new data. The
    parameters are each asset's, as in ``omega.y1``, and then ``a`` and ``b``, whose standard errors
    take the rest as known. Their likelihood is the normal one under any margins.

    Assets may list late or miss days. A step's likelihood is that of the assets that it has, and
    in Q the others' z z' is replaced by its mean given those.

    Args:
        margins: A ``GARCH``, ``EGARCH`` or ``EWMA``.
        kind: "dcc"; "ccc", whose correlations stay at S and which has no a or b; or "deco", in
            which at each step they all equal the mean of those of "dcc".
        composite: Whether the likelihood is the sum of those of each asset paired with the next.
            That takes time in proportion to k, and is less biased where k is large, but ``loglike``
            and the criteria cannot be compared with the full one's. Default: above 25 assets,
            except for "deco".
        prices: Whether y holds prices, whose log returns are to be modelled.
    """

    margins: GARCH | EGARCH | EWMA = dataclasses.field(default_factory=GARCH)
    kind: Kind = "dcc"
    composite: bool | None = None
    _: dataclasses.KW_ONLY
    prices: bool = False

    _fit_type = DCCFit

    def __post_init__(self) -> None:
        if not isinstance(self.margins, GARCH | EGARCH | EWMA):
            raise TypeError(f"margins must be a GARCH, EGARCH or EWMA, not {self.margins!r}")
        self._settle(
            margins=dataclasses.replace(self.margins, prices=False),
            kind=one_of(self.kind, "kind", get_args(Kind)),
            composite=None
            if self.composite is None
            else true_or_false(self.composite, "composite"),
            prices=true_or_false(self.prices, "prices") or self.margins.prices,
        )

    def __str__(self) -> str:
        return spell(self, self.margins)

    @property
    def _intake(self) -> Intake:
        regressors = intake_of(self.margins).regressors
        return Intake(systems=True, regressors=regressors, prices=self.prices)

    def _margin(self, regressors: tuple[str, ...]) -> MarginSpecification:
        margin = specify(self.margins, Dimensions(regressors=regressors), EXACT)
        assert isinstance(margin, MarginSpecification)
        return margin

    def _specify(self, dimensions: Dimensions, method: Method) -> CorrelationSpecification:
        equi = self.kind == "deco"
        is_large = len(dimensions.variables) > MOST_IN_FULL and not equi
        form = Form(
            self.kind != "ccc", equi, is_large if self.composite is None else self.composite
        )
        margin = self._margin(dimensions.regressors)
        return CorrelationSpecification(self, dimensions, method, margin, form)

    def loglike(self, y: Any, params: Any, exog: Any = None) -> Array:
        """The log-likelihood (N,) at parameters (P,) or (N, P), ordered as a fit's are."""
        with one_warning():
            data = model_data(self, EXACT, y, exog)
            specification = self._specify(Dimensions.of(data), EXACT)
            values = per_series(params, specification.names, len(data.panel))
            zeros = np.zeros(len(values), np.int64)
            given = Fitted(specification, data, Estimates.of(values, zeros, zeros))
            found = given.applied(data).estimates
            is_outside = (found.status == Status.NOT_FINITE) & ~data.panel.survey.infinite
            causes = failures(np.where(is_outside, Status.OK, found.status))
            warn_series(causes | {OUTSIDE: is_outside}, data.panel.ids)
        return like(data.panel.series.values, found.loglike)

    def simulate(
        self, params: Any, length: int, n: int | None = None, seed: Any = None, target: Any = None
    ) -> Array:
        """(N, length, k) returns, after 500 steps that are thrown away.

        ``target`` is S (k, k), by default the identity. The other arguments are as for ``ARIMA``.
        """
        if isinstance(self.margins, EWMA):
            raise TypeError("an EWMA's variance dies away when it is simulated; use GARCH margins")
        wanted = Simulation.of(length, n, seed)
        margin = self._margin(())
        k = max((parameter_count(params) - 2 * (self.kind != "ccc")) // len(margin.names), 2)
        specification = self._specify(Dimensions(numbered_variables(k)), EXACT)
        correlation = _checked_target(target, k)
        steps = wanted.length + BURN_IN

        def compute(backend: Backend, values: Array, rows: Array) -> Array:
            count = len(rows)
            own = specification.margin_estimates(values).params
            weights = specification.weights(values)
            dynamics = Dynamics(
                backend,
                specification.form.equi,
                target=backend.array(np.tile(correlation, (count, 1, 1))),
                deviation=backend.xp.zeros((count, k * (k + 1) // 2)),
                weights=backend.array(np.where(is_feasible(weights)[:, None], weights, np.nan)),
            )
            width = k + GAMMA_NORMALS * margin.shape.student
            normals = wanted.source(backend, rows)(steps * width).reshape(count, 1, steps, width)
            scales = None
            if margin.shape.student:
                nu = backend.array(own[:, -1].reshape(count, 1, 1, k))
                scales = student_scales(normals[..., None, k:], nu)
            z = dynamics.errors(normals[..., :k], scales)[:, 0].swapaxes(1, 2).reshape(-1, steps)
            returns = simulated_returns(backend, margin.shape, own, z)
            return returns.reshape(count, k, -1).swapaxes(1, 2)

        footprint = Footprint(16 * steps * (k + 4), steps * k * (100 + k * k), 2 * k * k)
        shape = (wanted.length, k)
        return from_params(compute, params, specification.names, shape, footprint, wanted.count)
