"""Models as the command line spells them, such as ``arima(0,1,1)(0,1,1)[12]``."""

import dataclasses
import itertools
import re
from typing import Any, Literal

from gputs._arguments import suggestion
from gputs._fitting.model import Model
from gputs._models.arima.model import ARIMA
from gputs._models.auto.model import AutoARIMA
from gputs._models.cointegrated.model import VECM
from gputs._models.combining.decomposed import Decomposed
from gputs._models.combining.ensemble import Ensemble
from gputs._models.combining.recommended import AutoForecast
from gputs._models.components.model import UnobservedComponents
from gputs._models.correlation.model import DCC
from gputs._models.factors.model import DynamicFactor
from gputs._models.garch.ewma import EWMA
from gputs._models.garch.models import EGARCH, GARCH
from gputs._models.least_squares.har import HAR
from gputs._models.least_squares.ols import OLS
from gputs._models.least_squares.sur import SUR, parsed_equations
from gputs._models.long_memory import ARFIMA, FGN
from gputs._models.naive import SeasonalNaive
from gputs._models.regimes.markov import MarkovSwitching
from gputs._models.regimes.threshold import SETAR
from gputs._models.smoothing.auto import AutoETS
from gputs._models.smoothing.croston import Croston
from gputs._models.smoothing.ets import ETS
from gputs._models.smoothing.theta import Theta
from gputs._models.stochastic.model import StochasticVolatility
from gputs._models.vector.bayesian import BayesianVAR
from gputs._models.vector.models import VAR, VARFIMA, VARMA
from gputs._results.fit import Fit

_SPELLING = re.compile(r"([a-z]+)(?:\(([^()]*)\))?(?:\(([^()]*)\))?(?:\[([^][]*)\])?")
_OF_MODELS = re.compile(r"[a-zA-Z]+\((.*)\)(?:\[([^][]*)\])?")
_WORDS = {"true": True, "false": False, "none": None}
LONGEST = 2000


@dataclasses.dataclass(frozen=True)
class Spelling:
    """How a model's brackets map to its arguments.

    Attributes:
        counts: How many orders it may be given.
        season: The argument that a number in square brackets stands for.
        unstated_season: Its value where there is no such number.
        grouped: Whether the orders are one tuple, and a second group with the season another.
        takes: What stands in the place of orders.
    """

    model: Any
    counts: tuple[int, ...]
    example: str
    season: str | None = None
    unstated_season: int | None = None
    grouped: bool = False
    takes: Literal["numbers", "words", "models", "equations"] = "numbers"


MODELS = {
    "arima": Spelling(ARIMA, (3,), "arima(1,1,1) or arima(0,1,1)(0,1,1)[12]", grouped=True),
    "auto": Spelling(AutoARIMA, (0,), "auto, auto[12] or auto(ic=bic)[12]", "season"),
    "naive": Spelling(SeasonalNaive, (0,), "naive, naive[12] or naive(drift=true)[1]", "season"),
    "ets": Spelling(ETS, (0, 3), "ets(A,N,N) or ets(M,Ad,M)[12]", "season", takes="words"),
    "autoets": Spelling(AutoETS, (0,), "autoets or autoets[12]", "season"),
    "theta": Spelling(Theta, (0,), "theta or theta[12]", "season"),
    "croston": Spelling(Croston, (0, 1), "croston or croston(method=tsb)", takes="words"),
    "decomposed": Spelling(
        Decomposed, (1,), "decomposed(autoets)[24,168]", "seasons", takes="models"
    ),
    "ensemble": Spelling(Ensemble, (), "ensemble(auto,autoets,theta)", takes="models"),
    "autoforecast": Spelling(AutoForecast, (0,), "autoforecast or autoforecast[12]", "season"),
    "arfima": Spelling(ARFIMA, (0, 2), "arfima(1,0)"),
    "fgn": Spelling(FGN, (0,), "fgn"),
    "var": Spelling(VAR, (0, 1), "var(2) or var(max_lags=8,ic=aic)"),
    "varma": Spelling(VARMA, (2,), "varma(1,1)"),
    "varfima": Spelling(VARFIMA, (0, 1), "varfima(1)"),
    "bayesianvar": Spelling(BayesianVAR, (0, 1), "bayesianvar(4) or bayesianvar(4,own_lag=0)"),
    "vecm": Spelling(
        VECM, (0, 1, 2), "vecm(1) or vecm(2,rank=1,deterministic=ci)[4]", "seasons", 0
    ),
    "ols": Spelling(OLS, (0, 1), "ols, ols(lags=2) or ols(band=0.2:1.05)"),
    "sur": Spelling(
        SUR, (), "sur(price+income,price) or sur(tea:price,milk:none)", takes="equations"
    ),
    "unobservedcomponents": Spelling(
        UnobservedComponents, (0,), "unobservedcomponents(trend=linear)[4]", "seasonal"
    ),
    "dynamicfactor": Spelling(DynamicFactor, (0, 1, 2), "dynamicfactor(2,1)"),
    "garch": Spelling(GARCH, (0, 2, 3), "garch(1,1) or garch(1,1,1,dist=t)"),
    "egarch": Spelling(EGARCH, (0, 2, 3), "egarch(1,1,1)"),
    "markovswitching": Spelling(
        MarkovSwitching,
        (0, 1, 2),
        "markovswitching(2,4) or markovswitching(2,switching_variance=true)",
    ),
    "setar": Spelling(SETAR, (0, 1, 2), "setar(2,1)"),
    "ewma": Spelling(EWMA, (0,), "ewma or ewma(decay=0.97)"),
    "stochasticvolatility": Spelling(StochasticVolatility, (0,), "stochasticvolatility or sv"),
    "dcc": Spelling(DCC, (0, 1), "dcc or dcc(garch(1,1,dist=t),kind=deco)", takes="models"),
    "har": Spelling(HAR, (0,), "har or har(lags=1:5:22,transform=log)"),
}
ALIASES = {
    "autoarima": "auto",
    "uc": "unobservedcomponents",
    "sv": "stochasticvolatility",
    "dfm": "dynamicfactor",
    "seasonalnaive": "naive",
    "snaive": "naive",
}
MEANT = {"arma": "arima", "sarima": "arima", "sarimax": "arima", "arch": "garch", "gjr": "garch"}


def _numbers(parts: list[str]) -> list[int]:
    for part in parts:
        if not re.fullmatch(r"[0-9]{1,9}", part):
            raise ValueError(f"{part!r} is not a whole number")
    return [int(part) for part in parts]


def _value(text: str) -> Any:
    if ":" in text:
        return tuple(map(_value, text.split(":")))
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?", text):
        return float(text)
    return _WORDS.get(text, text)


def _options(parts: list[str], model: Any) -> dict[str, Any]:
    known = [field.name for field in dataclasses.fields(model)]
    options = {}
    for name, _, text in (part.partition("=") for part in parts):
        name = name if name in known else name.lower()
        if name not in known or name in options:
            raise ValueError(
                f"{name!r} is repeated, or not one of {', '.join(known)}{suggestion(name, known)}"
            )
        options[name] = _value(text.lower())
    return options


def _build(spelling: Spelling, first: str, second: str | None, season: str | None) -> Model[Fit]:
    parts = first.split(",") if first else []
    orders: list[Any] = [part.lower() for part in parts if "=" not in part]
    if spelling.takes == "numbers":
        orders = _numbers(orders)
    options = _options([part for part in parts if "=" in part], spelling.model)
    if spelling.takes == "equations":
        orders = [parsed_equations([part for part in parts if "=" not in part])]
    elif len(orders) not in spelling.counts:
        raise ValueError(
            f"it takes {' or '.join(map(str, spelling.counts)).replace('0', 'no')} orders"
        )
    if spelling.grouped and (second is None) == (season is None):
        seasonal = None if second is None else tuple(_numbers([*second.split(","), season or ""]))
        return spelling.model(tuple(orders), seasonal, **options)
    if second is not None or (season is not None and (spelling.season or "") in ("", *options)):
        raise ValueError("its brackets are not as expected")
    if spelling.season is not None:
        given = spelling.unstated_season if season is None else _numbers([season])[0]
        options.setdefault(spelling.season, given)
    return spelling.model(*orders, **options)


def _outer_parts(text: str) -> list[str]:
    """Return the text split at the commas that are in no brackets."""
    depths = itertools.accumulate((each in "([") - (each in ")]") for each in text)
    commas = [at for at, depth in enumerate(depths) if text[at] == "," and not depth]
    return [text[first + 1 : end] for first, end in itertools.pairwise([-1, *commas, len(text)])]


def _members_and_options(inner: str) -> tuple[list[str], list[str]]:
    parts = _outer_parts(inner)
    options = [part for part in parts if re.match(r"\w+=", part)]
    return [part for part in parts if part not in options], options


def _build_of_models(spelling: Spelling, inner: str, seasons: str | None) -> Model[Fit]:
    texts, parts = _members_and_options(inner)
    members = [*map(parse_model, texts)]
    options = _options(parts, spelling.model)
    if seasons is not None and spelling.season is not None:
        options[spelling.season] = _numbers(seasons.split(","))
    elif seasons is not None or len(members) not in (spelling.counts or [len(members)]):
        raise ValueError("its brackets are not as expected")
    return (
        spelling.model(*members, **options)
        if spelling.counts
        else spelling.model(members, **options)
    )


def is_spelling(text: str) -> bool:
    """Return whether a model's ``str`` names one here, rather than one that holds a user's code."""
    spelling = MODELS.get(re.split(r"[(\[]", text)[0])
    if (
        spelling is not None
        and spelling.takes == "models"
        and (match := _OF_MODELS.fullmatch(text))
    ):
        return all(map(is_spelling, _members_and_options(match[1])[0]))
    return spelling is not None


def models_with(option: str) -> list[str]:
    """Return the names of the models that have this option."""
    return [
        name
        for name, spelling in MODELS.items()
        if option in {field.name for field in dataclasses.fields(spelling.model)}
    ]


def parse_model(text: str) -> Model[Fit]:
    """Return the model whose ``str`` this is. Case, and spaces at punctuation, do not matter."""
    if len(text) > LONGEST and not text.startswith("sur("):  # It names every regressor.
        raise ValueError(f"a model's spelling has at most {LONGEST} characters")
    compact = "".join(part.strip() for part in re.split(r"([][(),=])", text))
    given = re.split(r"[^a-z]", compact.lower())[0]
    if (name := ALIASES.get(given, given)) not in MODELS:
        raise ValueError(
            f"model {text!r} is not one of {', '.join(MODELS)}"
            f"{suggestion(MEANT.get(name, name), MODELS)}"
        )
    try:
        if MODELS[name].takes == "models" and (match := _OF_MODELS.fullmatch(compact)):
            return _build_of_models(MODELS[name], match[1], match[2])
        if not (match := _SPELLING.fullmatch(given + compact[len(given) :])):
            raise ValueError("its brackets are not as expected")
        return _build(MODELS[name], match[2], match[3], match[4])
    except (ValueError, TypeError) as error:
        raise ValueError(f"model {text!r}: {error}. Write it like {MODELS[name].example}") from None
