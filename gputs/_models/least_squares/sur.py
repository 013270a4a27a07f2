"""Seemingly unrelated regressions: the model, and the spelling of its equations."""

import dataclasses
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar
from urllib.parse import unquote

from gputs._arguments import one_of, true_or_false, whole_number
from gputs._fitting.model import Model
from gputs._fitting.naming import spell
from gputs._models.least_squares.fit import SURFit
from gputs._models.least_squares.system import SurSpecification
from gputs._protocol.facts import Dimensions, Intake
from gputs._protocol.method import Method, MethodName

Term = str | int
NOTHING = "none"


def _escaped(text: str) -> str:
    return "".join(f"%{byte:02X}" for byte in text.encode())


def _spelled(term: Term) -> str:
    """Return a position, or a name that cannot be taken for a position or for punctuation."""
    if isinstance(term, int):
        return str(term)
    if term.isdigit() or term == NOTHING:
        return _escaped(term[0]) + term[1:]
    return re.sub(r"[^\w.-]", lambda match: _escaped(match[0]), term)


def _parsed_terms(text: str) -> list[Term]:
    parts = [] if text == NOTHING else [part.strip() for part in text.split("+")]
    return [int(part) if re.fullmatch(r"[0-9]{1,9}", part) else unquote(part) for part in parts]


def parsed_equations(parts: list[str]) -> Any:
    """Return the ``equations`` that these parts of a spelling stand for."""
    pairs = [part.rpartition(":") for part in parts]
    if parts and all(colon for _, colon, _ in pairs):
        return {unquote(name.strip()): _parsed_terms(terms.strip()) for name, _, terms in pairs}
    return [*map(_parsed_terms, parts)] or None


def _checked_terms(terms: Any) -> tuple[Term, ...]:
    listed = [terms] if isinstance(terms, str | numbers.Integral) else terms
    if not isinstance(listed, Iterable):
        raise TypeError(
            f"each of equations must list regressors' names or positions, not {terms!r}"
        )
    checked = tuple(
        str(each) if isinstance(each, str) else whole_number(each, "a position in equations")
        for each in listed
    )
    if len(set(checked)) < len(checked):
        raise ValueError(f"an equation lists a regressor twice: {checked}")
    return checked


class _ByVariable(dict[str, tuple[Term, ...]]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclasses.dataclass(frozen=True)
class SUR(Model[SURFit]):
    """Regressions of the k variables of a system, each on its own regressors, with related errors.

    It is Zellner's two-step estimator. The covariance of the errors comes from each equation's
    least squares, divided by the number of steps as in linearmodels, and weights the second step.
    The parameters are each equation's ``const`` and regressors in turn, such as ``price.y1``, and
    then the Cholesky factor of that covariance. A step that lacks any variable is left out.

    Args:
        equations: For each variable, its regressors' names, or their positions in ``exog`` from 0.
            It is a list in the variables' order, or a mapping from their names. By default every
            equation has every regressor.
        constant: Whether each equation has one.
    """

    equations: Any = None
    constant: bool = True

    methods: ClassVar[tuple[MethodName, ...]] = ("gls",)
    _fit_type = SURFit
    _intake = Intake(systems=True)

    def __post_init__(self) -> None:
        equations = self.equations
        if isinstance(equations, Mapping):
            equations = _ByVariable(
                {str(name): _checked_terms(each) for name, each in equations.items()}
            )
        elif isinstance(equations, Iterable) and not isinstance(equations, str):
            equations = tuple(map(_checked_terms, equations))
        elif equations is not None:
            raise TypeError(f"equations must list each variable's regressors, not {equations!r}")
        self._settle(equations=equations, constant=true_or_false(self.constant, "constant"))

    def __str__(self) -> str:
        def of(terms: tuple[Term, ...]) -> str:
            return "+".join(map(_spelled, terms)) or NOTHING

        if self.equations is None:
            return spell(self)
        if isinstance(self.equations, Mapping):
            parts = [f"{_spelled(name)}:{of(terms)}" for name, terms in self.equations.items()]
            return spell(self, ",".join(parts))
        return spell(self, ",".join(map(of, self.equations)))

    def _listed(self, dimensions: Dimensions) -> list[tuple[Term, ...]]:
        """Return each variable's terms."""
        variables = dimensions.variables
        if self.equations is None or not variables:
            return [dimensions.regressors] * len(variables)
        if len(self.equations) != len(variables):
            raise ValueError(
                f"equations has {len(self.equations)} entries, but y has the {len(variables)} "
                f"variables {', '.join(variables)}"
            )
        if not isinstance(self.equations, Mapping):
            return list(self.equations)
        for name in self.equations:
            one_of(name, "a variable in equations", variables)
        return [self.equations[name] for name in variables]

    def _specify(self, dimensions: Dimensions, method: Method) -> SurSpecification:
        names = dimensions.regressors

        def positions(term: Term) -> list[int]:
            if not names:
                raise ValueError(f"equations has the regressor {term!r}, but there is no exog")
            if isinstance(term, int):
                return [whole_number(term, "a position in equations", 0, len(names) - 1)]
            levels = [
                name for each in dimensions.dummies for name in each if name.startswith(f"{term}=")
            ]
            return [*map(names.index, levels or [one_of(term, "a regressor in equations", names)])]

        equations = [
            [0] * self.constant + [1 + j for term in terms for j in positions(term)]
            for terms in self._listed(dimensions)
        ]
        return SurSpecification(self, dimensions, method, equations)
