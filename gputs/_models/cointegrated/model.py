"""The vector error-correction model's options."""

import dataclasses
from typing import ClassVar

from gputs._arguments import whole_number
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._models.cointegrated.fit import VECMFit
from gputs._models.cointegrated.specification import RankSelection, VecmSpecification
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method, MethodName
from gputs._stats import johansen, rank_laws


@dataclasses.dataclass(frozen=True)
class VECM(Model[VECMFit]):
    """dy(t) = alpha beta' y(t - 1) + Gamma(1) dy(t - 1) + ... + other terms + e(t).

    It is Johansen's maximum-likelihood estimate given the first values, as statsmodels' VECM is.
    The parameters are each equation's in turn, such as ``const.y1``, ``L1.y2.y1`` and the loading
    ``ec1.y1``. Then come the free entries of beta, such as ``beta.y2.ec1``, and the Cholesky factor
    of the covariance of e. Relation j is normalised on variable j, so the first variables must take
    part in the relations. Regressors enter outside the relations.

    Args:
        lags: Those of the differences, which is one less than the order of the VAR in levels.
        rank: The number of relations. By default each system gets the first that the trace test
            does not reject at 5%.
        deterministic: "n" for no terms, "co" or "ci" for a constant outside or inside the
            relations, "lo" or "li" for a trend, or one of each. The test takes "n", "ci", "co",
            "coli" and "colo"; see ``gputs.stats.johansen``.
        seasons: The period of centred seasonal dummies, or 0 for none.
    """

    lags: int = 1
    rank: int | None = None
    deterministic: str = "co"
    seasons: int = 0

    methods: ClassVar[tuple[MethodName, ...]] = ("ols",)
    _fit_type = VECMFit
    _intake = Intake(systems=True)

    def __post_init__(self) -> None:
        self._settle(
            lags=whole_number(self.lags, "lags", 0, johansen.MAX_LAGS),
            rank=None if self.rank is None else whole_number(self.rank, "rank"),
            deterministic=johansen.checked_deterministic(self.deterministic, self.rank is None),
            seasons=whole_number(self.seasons, "seasons", 0, johansen.MAX_COLUMNS),
        )

    def __str__(self) -> str:
        return spell(self, self.lags, season=self.seasons)

    def _specify(self, dimensions: Dimensions, method: Method) -> VecmSpecification | RankSelection:
        k = len(dimensions.variables)
        code = self.deterministic
        layout = johansen.layout_of(k, len(dimensions.regressors), self.lags, code, self.seasons)
        if self.rank is not None:
            return VecmSpecification(self, dimensions, method, layout, self.rank)
        critical = rank_laws.critical_values("trace", code, k, johansen.SIZE)
        return RankSelection(self, dimensions, method, layout, critical, self._with_rank)

    def _with_rank(self, rank: int) -> "VECM":
        return dataclasses.replace(self, rank=rank)
