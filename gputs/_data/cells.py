"""From columns of text to numbers, in either decimal convention. Columns are Arrow's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._data.options import Notes, Options, hint

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "nat"),
    *(
        ".",
        "..",
        "...",
        "-",
        "--",
        "---",
        "----",
        "\u2013",
        "\u2014",
        ":",
        "?",
        "#n/a",
        "#na",
        "\\n",
    ),
    *("n/d", "n.d.", "#div/0!", "#value!", "#num!", "#ref!", "#null!"),
)
_GROUPING = "[ '\u2019]"
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9\u20a9]"
# The letters by which statistical offices flag a value as provisional, revised and so on. None of
# them is a multiplier, as k and m are, except b, which is why flags must be rare and stand apart.
_FLAG = r"( +[bcdefinprsuz]{1,3}| ?[(\[][a-z]{1,2}[)\]]| ?[*#\x{2020}]+|[pr])"
_DRESSED = r"^([^\pL\d.,+-]|[\d.,+-]+[^\d.,+-])"  # Neither a word nor a plain number.
_FLAGGED = rf"^([-+(]?[\d.,' ]*\d\)?|:){_FLAG}$"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(({thousands}\d\d)*{thousands}\d{{3}})({thousands}\d{{3}})*"
    digits = rf"(({grouped}|\d+)({decimal}\d*)?|{decimal}\d+)"
    return rf"^[+-]?({digits}(e[+-]?\d+)?|inf|infinity)$"


PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


class AmbiguousMarkError(ValueError):
    """Numbers could have decimals or thousands."""


class UnreadableNumberError(ValueError):
    def __init__(self, position: int, text: str) -> None:
        self.position, self.text = position, text


def is_text(kind: Any) -> bool:
    import pyarrow as pa

    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_string(kind) or kind in (pa.large_string(), pa.string_view()))


def _has(text: Any, pattern: str) -> bool:
    import pyarrow.compute as pc

    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def _without_flags(text: Any, notes: Notes | None) -> Any:
    import pyarrow.compute as pc

    flagged = text.filter(pc.match_substring_regex(text, _FLAGGED))
    if not 0 < len(flagged) <= (len(text) - text.null_count) / 2:
        return text
    if notes is not None:
        notes.warn(f"The flags after numbers, as in {flagged[0].as_py()!r}, are ignored.")
    return pc.replace_substring_regex(text, _FLAGGED, r"\1")


def _without_signs(text: Any, notes: Notes | None) -> Any:
    """Return numbers without currencies and per cent signs, grouping spaces or brackets."""
    import pyarrow.compute as pc

    if _has(text, f"{_CURRENCY}|%"):
        text = pc.replace_substring_regex(text, rf"^([-+(]?){_CURRENCY} ?([-+(]?[\d.,])", r"\1\2")
        if notes is not None and _has(text, r"\d ?%$"):
            notes.add("A number such as 5% is read as 5.")
        text = pc.replace_substring_regex(text, rf"(\d) ?({_CURRENCY}|%)(\)?)$", r"\1\3")
    if _has(text, f"{_GROUPING}|[(\u2212]"):
        text = pc.replace_substring_regex(text, rf"{_GROUPING}(\d{{3}})\b", r"\1")
        text = pc.replace_substring_regex(text, r"^\((.*)\)$", r"-\1")
        text = pc.replace_substring(text, "\u2212", "-")
    return text


def stacked(columns: Sequence[Any], missing: Sequence[str] = (), notes: Notes | None = None) -> Any:
    """Return columns of text as one, trimmed and in lower case, with nulls for missing values."""
    import pyarrow as pa
    import pyarrow.compute as pc

    wholes = [each.cast(pa.large_string()) for each in columns]
    chunks = [chunk for each in wholes for chunk in getattr(each, "chunks", [each])]
    text = pa.chunked_array(chunks, pa.large_string()).combine_chunks()
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.utf8_normalize(text, "NFKC")  # Full-width digits, and spaces of every width.
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    spellings = pa.array([*MISSING, *(each.strip().lower() for each in missing)], text.type)
    text = pc.if_else(pc.is_in(text, spellings), None, text)
    if not _has(text, _DRESSED):
        return text
    text = _without_signs(_without_flags(text, notes), notes)
    return pc.if_else(pc.match_substring_regex(text, r"^(\*+|:)$"), None, text)


def matches(text: Any, decimal: str) -> Array:
    """True for a number in that convention, and for a missing value."""
    import pyarrow.compute as pc

    return np.asarray(pc.match_substring_regex(text, PATTERNS[decimal]).fill_null(True))


def decimal_mark(text: Any, delimiter: str, options: Options, notes: Notes) -> str:
    """The convention that most cells settle. Marks that settle nothing, as in 1,234, may raise."""
    import pyarrow.compute as pc

    if options.decimal:
        return options.decimal
    as_point = matches(text, ".")
    as_comma = matches(text, ",")
    notes.mark = ""
    if (as_point != as_comma).any():
        notes.mark = "." if as_point.sum() >= as_comma.sum() else ","
    is_plain = delimiter == "," and not _has(text, ",")  # A decimal comma would need quotes.
    if mark := notes.mark or (not is_plain and options.usual_decimal):
        if mark == ",":
            notes.add("Numbers are read with a decimal comma.")
        return mark
    unsure = {",": "", ";": "[.,]"}.get(delimiter, ",")
    marked = pc.match_substring_regex(text, unsure or ",").fill_null(False)
    if not (marked := np.asarray(marked) & as_point).any():
        return "."
    example = text[int(marked.argmax())].as_py()
    if unsure:
        raise AmbiguousMarkError(
            f"numbers such as {example!r} could have decimals or thousands; pass {hint('decimal')}"
        )
    notes.add(f"The comma in numbers such as {example} is read as a thousands separator.")
    return "."


def to_numbers(text: Any, decimal: str) -> Array:
    """Raises UnreadableNumberError for the first cell that is no number."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not (readable := matches(text, decimal)).all():
        position = int(readable.argmin())
        raise UnreadableNumberError(position, text[position].as_py())
    plain = pc.replace_substring(text, "," if decimal == "." else ".", "")
    return pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
