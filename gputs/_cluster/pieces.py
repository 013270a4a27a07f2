"""Cutting the input into pieces that one task reads: row groups, byte ranges or whole files."""

import dataclasses
import io
import os
from collections.abc import Iterator, Sequence
from typing import Any

from gputs._data import pooling, sources
from gputs._data.delimited import Delimited
from gputs._data.layout import Layout
from gputs._data.observations import Observations
from gputs._data.options import Notes, Options
from gputs._data.reading import layout_of
from gputs._data.sources import File, Parquet

PIECE_VALUES, PIECE_BYTES, PIECE_FILES = 2_000_000, 2**26, 200
BYTES_PER_VALUE, COMPRESSION = {"long": 25, "wide": 8, "rows": 8}, 5


@dataclasses.dataclass(frozen=True)
class Piece:
    file: File
    values: float  # Roughly.
    groups: tuple[int, ...] | None = None
    span: tuple[int, int] | None = None  # The lines that start in this range of bytes.


def stamp(file: File) -> list[Any]:
    """The path, the size and whatever else changes when the file does."""
    if "://" not in file.path:
        found = os.stat(file.path)
        return [file.path, found.st_size, found.st_mtime_ns]
    system, path = sources.filesystem(file.path)
    return [file.path, system.size(path), str(system.ukey(path))]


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
        magic, size = file.magic(), stamp(file)[1]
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


def cut(files: Sequence[File], layout: Layout) -> list[list[Piece]]:
    """Each task's pieces. Small files go together."""
    tasks: list[list[Piece]] = [[]]
    for piece in (piece for file in files for piece in _pieces(file, layout)):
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
    settled = dataclasses.replace(
        options, delimiter=whole.delimiter, skip=max(whole.header.skip - 1, 0)
    )
    source = piece.file.path + f" (from byte {piece.span[0]:,})" * bool(piece.span[0])
    return Delimited(lambda: io.BytesIO(head + body), source, settled, notes)


def read(pieces: Sequence[Piece], layout: Layout, options: Options, notes: Notes) -> Observations:
    parts = []
    for piece in pieces:
        with sources.naming(piece.file):
            opened = sources.open_table(piece.file, options, notes)
            own = layout_of(piece.file, opened, layout, options)
            if piece.span is not None and isinstance(opened, Delimited):
                opened = _opened_span(piece, opened, options, notes)
        groups = {} if piece.groups is None else {"groups": piece.groups}
        parts.append(sources.load(piece.file, opened, own, options, notes, **groups))
    return pooling.pool(parts)
