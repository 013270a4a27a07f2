"""Cutting the input into pieces that one task reads: row groups, byte ranges or whole files."""

import dataclasses
import functools
import io
import itertools
from collections.abc import Iterator, Sequence

from gputs._cluster.staging import Summary
from gputs._data import marks, pooling, sources
from gputs._data.delimited import Delimited
from gputs._data.layout import Layout
from gputs._data.listing import File
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options
from gputs._data.reading import layout_of
from gputs._data.sources import Parquet

PIECE_VALUES = 2_000_000
PIECE_BYTES = 2**26
PIECE_FILES = 200
BYTES_PER_VALUE = {"long": 25, "wide": 8, "rows": 8}
COMPRESSION = 5
# So much of what the client fetched to detect the layout goes to the workers with the job.
SENT_BYTES = 2**23


@dataclasses.dataclass(frozen=True)
class Piece:
    file: File
    values: float  # Roughly.
    groups: tuple[int, ...] | None = None
    span: tuple[int, int] | None = None  # The lines that start in this range of bytes.


def _of_parquet(file: File, each_row: int) -> Iterator[Piece]:
    groups: list[int] = []
    values, rows = 0, Parquet(file).group_rows
    for group, count in enumerate(rows):
        groups, values = [*groups, group], values + count * each_row
        if group + 1 == len(rows) or values + rows[group + 1] * each_row > PIECE_VALUES:
            yield Piece(file, values, tuple(groups))
            groups, values = [], 0


def _pieces(file: File, layout: Layout) -> list[Piece]:
    with sources.naming(file):
        magic = file.magic()
        size = file.entry.size or 0
        if magic.startswith(b"PAR1"):
            return list(_of_parquet(file, len(layout.across or layout.values)))
        if magic.startswith(b"\x93NUMPY"):
            raise ValueError("a cluster reads tables; for an array, pass a dask array to model.fit")
        plain = file.path.lower().endswith((".csv", ".tsv", ".txt")) and b"\0" not in magic
        values = size * (1 if plain else COMPRESSION) / BYTES_PER_VALUE[layout.kind]
        if (
            not plain
            or size <= PIECE_BYTES
            or (layout.kind != "rows" and not layout.time_columns)
            or not layout.keys
        ):
            return [Piece(file, values)]
        firsts = range(0, size, PIECE_BYTES)
        return [
            Piece(file, values / len(firsts), span=(at, min(at + PIECE_BYTES, size)))
            for at in firsts
        ]


def cut(files: Sequence[File], layout: Layout, sampled: File) -> list[list[Piece]]:
    """Return each task's pieces. Small files go together. The layout came from the ``sampled``."""
    if sampled.fetched is not None:
        sampled = dataclasses.replace(sampled, fetched=sampled.fetched.copy(SENT_BYTES))
    files = [sampled if each == sampled else each for each in files]

    def pieces_of(file: File) -> list[Piece]:
        return [
            dataclasses.replace(each, file=file) for each in _pieces(file.remembering(), layout)
        ]

    tasks: list[list[Piece]] = [[]]
    for piece in itertools.chain(*sampled.location.for_each(pieces_of, files)):
        if tasks[-1] and (
            len(tasks[-1]) == PIECE_FILES
            or sum(each.values for each in tasks[-1]) + piece.values > PIECE_VALUES
        ):
            tasks.append([])
        tasks[-1].append(piece)
    return tasks


def _opened_span(piece: Piece, whole: Delimited, options: Options, notes: Notes) -> Delimited:
    """The file's header, followed by the piece's lines."""
    assert piece.span is not None
    with piece.file.open() as file:
        head = b"".join(file.readline() for _ in range(whole.header.skip))
        if piece.span[0] > len(head):
            file.seek(piece.span[0] - 1)
            file.readline()
        body = file.read(max(piece.span[1] - file.tell(), 0))
        body += file.readline() if body and not body.endswith(b"\n") else b""
        is_last = not file.read(1)
    settled = dataclasses.replace(
        options,
        delimiter=whole.delimiter,
        skip=max(whole.header.skip - 1, 0),
        encoding=options.encoding if whole.encoding == "utf-8" else whole.encoding,
    )
    source = piece.file.path + f" (from byte {piece.span[0]:,})" * bool(piece.span[0])
    return Delimited(
        lambda: io.BytesIO(head + body), source, settled, notes, not piece.span[0], is_last
    )


def _observations(piece: Piece, layout: Layout, options: Options, notes: Notes) -> Observations:
    file = piece.file.remembering()
    with sources.naming(file):
        try:
            opened = sources.open_table(file, options, notes)
            own = layout_of(file, opened, layout, options)
            if piece.span is not None and isinstance(opened, Delimited):
                opened = _opened_span(dataclasses.replace(piece, file=file), opened, options, notes)
            groups = {} if piece.groups is None else {"groups": piece.groups}
            return sources.load(file, opened, own, options, notes, **groups)
        finally:
            file.require_unchanged()


def read(
    pieces: Sequence[Piece], layout: Layout, options: Options
) -> tuple[Observations | None, Summary]:
    """Return the pieces' observations, unless the numbers of one are ambiguous by themselves."""
    notes = Notes(quiet=True)
    parts = []
    evidence = []
    for piece in pieces:
        seen, said, shown = marks.attempt(
            functools.partial(_observations, piece, layout, options), piece.file.path
        )
        notes.include(said, said.warned)
        evidence.append(shown)
        if seen is not None:
            parts.append(seen)
    found = Summary(notes=notes, warned=notes.warned, evidence=evidence)
    return (pooling.pool(parts) if len(parts) == len(pieces) else None), found


def read_again(
    pieces: Sequence[Piece], layout: Layout, options: Sequence[Options]
) -> tuple[Observations, Summary]:
    """Return the same, with the options that the whole job has settled for each piece."""
    notes = Notes(quiet=True)
    pairs = zip(pieces, options, strict=True)
    parts = [_observations(piece, layout, own, notes) for piece, own in pairs]
    return pooling.pool(parts), Summary(notes=notes, warned=notes.warned)
