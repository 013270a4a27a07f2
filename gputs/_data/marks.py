"""One decimal mark for a file that is read in pieces, and for files that do not show their own.

Numbers such as 1.200 settle nothing. So each piece is first read by itself and says what its cells
settle, and those that the rest of the input contradicts are read again.
"""

import dataclasses
from collections.abc import Callable, Sequence

from gputs._data.cells import AmbiguousMarkError
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What a piece of a file showed.

    Attributes:
        mark: The one that its cells settle, "?" if they were refused for settling none, "" if the
            point was assumed, and None if it has no numbers in text.
    """

    path: str
    mark: str | None


def attempt(
    read: Callable[[Notes], Observations], path: str
) -> tuple[Observations | None, Notes, Evidence]:
    """Return a piece's observations, unless its numbers are ambiguous, with what it has to say."""
    notes = Notes(quiet=True)
    try:
        return read(notes), notes, Evidence(path, notes.mark)
    except AmbiguousMarkError:
        return None, notes, Evidence(path, "?")


def corrections(found: Sequence[Evidence], options: Options) -> dict[int, Options]:
    """Return the pieces that must be read again, by their positions, with the options for that."""
    of_file: dict[str, str] = {}
    for each in found:
        if each.mark in (".", ","):
            of_file.setdefault(each.path, each.mark)
    settled = set(of_file.values())
    usual = settled.pop() if len(settled) == 1 else None
    again = {}
    for position, each in enumerate(found):
        wanted = of_file.get(each.path, usual)
        if each.mark is None or (each.mark or ".") == (wanted or "."):
            continue
        if each.path in of_file:
            again[position] = dataclasses.replace(options, decimal=wanted)
        elif each.mark == "?" or wanted:
            again[position] = dataclasses.replace(options, usual_decimal=wanted)
    return again
