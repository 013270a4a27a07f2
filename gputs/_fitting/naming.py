"""A model's own spelling, as ``str`` gives it and the command line takes it."""

import dataclasses
from typing import Any

# These go in square brackets.
SEASON_OPTIONS = ("season", "seasonal", "seasons")


def _spelled(value: object) -> str:
    return ":".join(map(_spelled, value)) if isinstance(value, tuple) else str(value).lower()


def spell_options(**options: object) -> list[str]:
    """Return the spelling of each option that is not None."""
    return [f"{name}={_spelled(value)}" for name, value in options.items() if value is not None]


def spell(model: Any, *orders: object, name: str = "", season: int | None = None) -> str:
    """Return a model's spelling: its name, its orders and options in brackets, and its season.

    The options are the dataclass's fields after the orders, where they differ from their defaults.
    """
    options = {
        field.name: getattr(model, field.name)
        for field in dataclasses.fields(model)[len(orders) :]
        if getattr(model, field.name) != field.default and field.name not in SEASON_OPTIONS
    }
    text = name or type(model).__name__.lower()
    if inner := ",".join([*map(str, orders), *spell_options(**options)]):
        text += f"({inner})"
    return f"{text}[{season}]" if season else text
