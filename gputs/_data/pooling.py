"""The observations of several files, or of several pieces of one, as those of one table."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.numbers import NONES
from gputs._data.observations import Observations


def common_type(kinds: Sequence[Any], what: str, place: Callable[[int], str] | None = None) -> Any:
    """Return the Arrow type that holds all of these. ``place`` says where one of them is found."""
    import pyarrow as pa

    if any(map(pa.types.is_timestamp, kinds)):
        kinds = [pa.timestamp("s") if pa.types.is_date(each) else each for each in kinds]
    common = kinds[0]
    for position, kind in enumerate(kinds):
        if kind == common:
            continue
        try:
            schemas = [pa.schema({"entry": each}) for each in (common, kind)]
            common = pa.unify_schemas(schemas, promote_options="permissive")[0].type
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            first, other = (f" in {place(n)}" if place else "" for n in (0, position))
            raise ValueError(
                f"the parts of the input disagree on the type of the {what}: {kinds[0]}{first}, "
                f"but {kind}{other}"
            ) from None
    return common


def pooled_entries(
    distinct: list[Any], what: str, place: Callable[[int], str] | None = None
) -> tuple[Any, list[Array]]:
    """Return the distinct entries of all the Arrow arrays, and where each one's own are."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = common_type([each.type for each in distinct], what, place)
    entries = pa.chunked_array([each.cast(kind) for each in distinct], kind)
    pooled = pc.dictionary_encode(entries.combine_chunks())
    positions = np.split(pooled.indices.to_numpy(), np.cumsum([len(each) for each in distinct]))
    return pooled.dictionary, positions


def without_nones(seen: Observations, columns: Iterable[int]) -> Observations:
    """Return them with NaN in those of these columns whose only category is called none."""
    blank = [
        n for n in columns if n in seen.levels and {*map(str.lower, seen.levels[n])} <= {*NONES, ""}
    ]
    if not blank:
        return seen
    numbers = seen.numbers.copy()
    numbers[:, blank] = np.nan
    levels = {n: each for n, each in seen.levels.items() if n not in blank}
    return dataclasses.replace(seen, numbers=numbers, levels=levels)


def _pooled_levels(parts: Sequence[Observations], column: int) -> tuple[tuple[str, ...], Array]:
    """Return the levels of a column of categories, and its numbers. A part may have only blanks."""
    levels = tuple(dict.fromkeys(level for each in parts for level in each.levels.get(column, ())))
    numbers = []
    for each in parts:
        codes = each.numbers[:, column]
        if column not in each.levels and not np.isnan(codes).all():
            raise ValueError(
                f"a regressor has numbers in {each.place(0)}, but categories elsewhere"
            )
        places = np.array([*map(levels.index, each.levels.get(column, ("",)))])
        numbers.append(places[np.nan_to_num(codes).astype(np.int64)])
    return levels, np.concatenate(numbers)


def _pooled_id_parts(parts: Sequence[Observations], positions: Sequence[Array]) -> Any:
    import pyarrow as pa

    if (
        len(
            {None if each.id_parts is None else tuple(each.id_parts.schema.types) for each in parts}
        )
        > 1
    ):
        return None
    if parts[0].id_parts is None:
        return None
    firsts = np.unique(np.concatenate(positions), return_index=True)[1]
    return pa.concat_tables([each.id_parts for each in parts]).take(firsts)


def pool(parts: Sequence[Observations]) -> Observations:
    parts = [each for each in parts if len(each.series)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    coded = {column for each in parts for column in each.levels}
    numeric = [
        column
        for column in coded
        if any(
            column not in each.levels and not np.isnan(each.numbers[:, column]).all()
            for each in parts
        )
    ]
    parts = [without_nones(each, numeric) for each in parts]
    ends = np.cumsum([0, *(len(each.series) for each in parts)])
    places = [each.place for each in parts]
    ids, of_ids = pooled_entries([each.ids for each in parts], "ids", lambda n: places[n](0))
    labels, of_labels = pooled_entries(
        [each.labels for each in parts], "times", lambda n: places[n](0)
    )

    def place(entry: int) -> str:
        part = int(ends.searchsorted(entry, "right")) - 1
        return places[part](entry - int(ends[part]))

    numbers = np.concatenate([each.numbers for each in parts])
    levels = {}
    for column in {column for each in parts for column in each.levels}:
        levels[column], numbers[:, column] = _pooled_levels(parts, column)
    return dataclasses.replace(
        parts[0],
        ids=ids,
        series=np.concatenate([*map(np.take, of_ids, [each.series for each in parts])]),
        labels=labels,
        stamps=np.concatenate([*map(np.take, of_labels, [each.stamps for each in parts])]),
        numbers=numbers,
        place=place,
        levels=levels,
        id_parts=_pooled_id_parts(parts, of_ids),
    )
