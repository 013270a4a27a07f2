"""Models as the command line spells them, such as ``arima(0,1,1)(0,1,1)[12]``."""

import re
from collections.abc import Callable
from typing import Any

from gputs._arguments import suggestion
from gputs._models.arima import ARIMA
from gputs._models.base import Model
from gputs._models.long_memory import ARFIMA, FGN

_SPELLING = re.compile(r"([a-z]+)(?:\(([^()]*)\))?(?:\(([^()]*)\)\[([^][]*)\])?")


def _arima(orders: list[int], seasonal: list[int], **options: Any) -> Model:
    return ARIMA(tuple(orders), tuple(seasonal) or None, **options)  # type: ignore[arg-type]


def _plain(model: type[Model], count: int) -> Callable[..., Model]:
    def build(orders: list[int], seasonal: list[int], **options: Any) -> Model:
        if seasonal or len(orders) not in (0, count):
            raise ValueError(f"it takes {count or 'no'} orders and no season")
        return model(*orders, **options)

    return build


# Each name, with how to build it from its two groups of numbers and an example.
MODELS: dict[str, tuple[Callable[..., Model], str]] = {
    "arima": (_arima, "arima(1,1,1) or arima(0,1,1)(0,1,1)[12]"),
    "arfima": (_plain(ARFIMA, 2), "arfima(1,0)"),
    "fgn": (_plain(FGN, 0), "fgn"),
}


def _numbers(parts: list[str]) -> list[int]:
    for part in parts:
        if not re.fullmatch(r"[0-9]{1,9}", part):
            raise ValueError(f"{part!r} is not a whole number")
    return [int(part) for part in parts]


def parse_model(text: str) -> Model:
    """The inverse of ``str(model)``. Case and spaces around the punctuation do not matter."""
    compact = "".join(part.strip() for part in re.split(r"([][(),=])", text.lower()))
    name = re.split(r"[^a-z]", compact)[0]
    if name not in MODELS:
        raise ValueError(
            f"model {text!r} is not one of {', '.join(MODELS)}{suggestion(name, MODELS)}"
        )
    build, example = MODELS[name]
    try:
        if not (match := _SPELLING.fullmatch(compact)):
            raise ValueError("its brackets are not as expected")
        parts = match[2].split(",") if match[2] else []
        options = {}
        if parts and "=" in parts[-1]:
            if (option := parts.pop()) not in ("constant=true", "constant=false"):
                raise ValueError(f"{option!r} is not constant=true or constant=false")
            options["constant"] = option == "constant=true"
        seasonal = [] if match[3] is None else [*match[3].split(","), match[4]]
        return build(_numbers(parts), _numbers(seasonal), **options)
    except ValueError as error:
        raise ValueError(f"model {text!r}: {error}. Write it like {example}") from None
