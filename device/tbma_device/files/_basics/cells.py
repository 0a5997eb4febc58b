"""What one cell can be: missing, a number under some decimal mark, a time, or text."""

import enum
import functools
import re
from collections.abc import Iterable

from tbma_device.files._basics.table import TYPED, bare

_MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "----", "–", "—", "?", ".", "*", "**", "***", "\\n"}
    | {"nan", "-nan", "+nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "(null)", "none", "nil"}
    | {"unavailable", "unknown", "undefined", "missing", "no data", "nodata", "offline"}
    | {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
    | {"#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
    | {"#nv", "#wert!", "#zahl!", "#n/d", "#n/b", "#valeur!", "#¡div/0!", "#¡valor!", "#н/д"}
)
_SIGNS = str.maketrans(dict.fromkeys("−–‒﹣－", "-") | dict.fromkeys("\u200e\u200f\u200b", ""))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_SPACES = " \u00a0\u202f\u2009"
_UNIT = r"(?:[^\W\d_]|[°%‰℃℉€$£\ufffd])(?:[^\W\d_]|[°%/·*. ]|(?<=[^\W\d_])\^?-?[23](?![\d.])){0,15}"


def _number_pattern(decimal: str) -> re.Pattern[str]:
    other = "," if decimal == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other}'’{_SPACES}])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?P<currency>[€$£]?) ?(?=[{decimal}]?\d)"
        rf"(?P<whole>{grouped}{lakhs}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        rf"(?P<exponent>[eE][-+]?\d+)?[{_SPACES}]?(?P<unit>{_UNIT})?"
    )


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_PLAIN = re.compile(r"\s*-?\d+(?:[.,]\d+)?\s*")
_MONTH = r"[^\W\d_]{3,10}\.?"
_TIME = re.compile(
    r"(?:\d\d?:\d[\d:]|\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{8}T\d{4}|\d{4}-\d\d$|\d{2,4}[年년]"
    rf"|\d\d?\. \d\d?\. \d{{4}}|\d\d?\.?[- /]{_MONTH}[- /,]+\d{{2,4}}|\d{{4}}[- /]{_MONTH}[- /]\d)"
    rf"|(?:{_MONTH},? ){{1,2}} ?\d\d?(?:st|nd|rd|th)?,? (?:{_MONTH} )?(?:\d{{4}}|\d\d:\d\d)"
    r"|[^\W\d_]{2,9}\.?,? \d{1,4}([-/.])\d{1,2}\2\d{1,4}"
)
# What shows that a cell which starts as a time goes on with further fields.
_MORE_FIELDS = re.compile(
    r'[;|\t"]|,[-+]?\d+[.,]|\d,(?!\d| \d{4}| \d\d?:)|(?<!:\d\d),\d| -?\d+\.\d+(?: |$)'
    r"|:\d\d\S*(?: [AP]M)? (?![-+][01]\d:?[034][05]\b|(?:19|20)\d\d$)[-−]?\d"
)
is_tag = re.compile(r"#[^\W_]").match
"""Whether a cell that starts with `#` may be a name, such as `#3`, and not a comment."""
is_summary = re.compile(
    r"(?!.{30})\W*(?:(?:sub|grand )?totals?|sum(?:me|mary)?|mean|average|avg|min(?:imum)?"
    r"|max(?:imum)?|median|count|std\.? ?(?:dev)?|gesamt|mittel(?:wert)?|durchschnitt"
    r"|moyenne|media|promedio)\W*",
    re.IGNORECASE | re.DOTALL,
).fullmatch
"""Whether a cell is the label of a row of totals or the like."""


class Kind(enum.Enum):
    """What a cell looks like, before its column has been considered."""

    EMPTY = enum.auto()
    MISSING = enum.auto()
    NUMBER = enum.auto()
    QUANTITY = enum.auto()  # a number with a unit, which may also be a name such as `10cm`
    TIME = enum.auto()
    TEXT = enum.auto()


VALUES = (Kind.NUMBER, Kind.QUANTITY, Kind.TIME)


def parse_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """Return the value and the unit of a cell, if it is a number with this decimal mark."""
    if cell.startswith(TYPED):
        decimal = "."
    text = bare(cell)
    if not text.isascii():
        text = text.translate(_SIGNS).translate(_FULL_WIDTH)
    if text.startswith("(") and text.endswith(")"):  # as accountants write a negative number
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (match := _NUMBERS[decimal].fullmatch(text)):
        return None
    whole = match["whole"]
    if not whole.isdigit():
        whole = re.sub(r"\D", "", whole)
    value = float(f"{match['sign']}{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")
    return value, match["currency"] + (match["unit"] or "")


class Vocabulary:
    """Sorts cells into kinds, knowing the user's words for a missing reading."""

    def __init__(self, missing: Iterable[str]) -> None:
        self._words = _MISSING_WORDS | {bare(word).casefold() for word in missing}
        self._kind = functools.lru_cache(maxsize=4096)(self._unusual_kind)

    def is_missing(self, cell: str) -> bool:
        """Tell whether a cell stands for no reading."""
        return bare(cell).casefold() in self._words

    def kind(self, cell: str) -> Kind:
        """Return the kind of a cell. A number is one even if it marks a missing reading."""
        return Kind.NUMBER if _PLAIN.fullmatch(cell) else self._kind(cell)

    def _unusual_kind(self, cell: str) -> Kind:
        if not (text := bare(cell)):
            return Kind.EMPTY
        if number := parse_number(cell, ".") or parse_number(cell, ","):
            return Kind.QUANTITY if number[1] else Kind.NUMBER
        if self.is_missing(text):
            return Kind.MISSING
        if len(text) < 80 and _TIME.match(text.lstrip("[")) and not _MORE_FIELDS.search(text):
            return Kind.TIME
        return Kind.TEXT


kind_of = Vocabulary(()).kind
"""The kind of a cell, where the user's words for a missing reading play no part."""


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with a unit or without."""
    return kind_of(cell) in (Kind.NUMBER, Kind.QUANTITY)
