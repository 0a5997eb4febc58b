"""Last fields that most rows leave out, such as a comment or a serial number."""

import re
from collections import Counter
from itertools import pairwise

from tbma_device.files._basics.cells import Kind
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.options import FileOptions
from tbma_device.files._layout.profile import Line, asked_for, filled_width

_REMARK = re.compile(
    r"[ck]omm?ent|not[eaiz]|remar|bemerk|opmerk|annot|seri[ae]|备注|備考", re.I
).search


def fill_optional(lines: list[Line], options: FileOptions, spaced: bool) -> int:
    """Fill up rows that leave out the header's last names; return their width, or else 0."""
    at, body = _longest_section(lines)
    if not body:
        return 0
    names, width = lines[at].cells, filled_width(lines[at].cells)
    usual = Counter(len(line.cells) for line in body if 1 < len(line.cells) < width).most_common(1)
    short = [line for line in body if usual and len(line.cells) == usual[0][0]]
    full = [line for line in body if filled_width(line.cells) >= width]
    if not short or len(short) + len(full) < len(body) * 0.9:
        return 0
    shortest, above = len(short[0].cells), lines[at - 1]
    rival = at and len(above.cells) == shortest and not above.has_values
    if rival and asked_for(above.cells, options) >= asked_for(names, options):
        return 0
    # A field dropped further left would shift the others, so something must speak against that.
    if full:
        worded = all(line.kinds[width - 1] is Kind.TEXT for line in full)
        worded = worded and all(line.kinds[-1] is not Kind.TEXT for line in short)
        optional = worded or (full == body[:1] and len(short) > 1) or len(full) * 4 <= len(short)
    else:
        optional = (
            at > 0 and not spaced and (shortest + 1 == width or asked_for(names, options) > 0)
        )
    optional = optional or (shortest + 1 == width and bool(_REMARK(names[width - 1])))
    # "Date,Time" above one field that holds both is a name too many, but not the last.
    if not optional or (time_word(names[1]) and body[0].kinds[:2] == [Kind.TIME, Kind.NUMBER]):
        return 0
    for line in lines[at + 1 :]:
        if len(line.cells) == shortest and line.has_values:
            line.cells = line.cells + [""] * (width - shortest)
            line.kinds += [Kind.EMPTY] * (width - shortest)
    return shortest


def _longest_section(lines: list[Line]) -> tuple[int, list[Line]]:
    """Return the position of the row of words that heads the most numbers, and their rows."""
    headings: dict[tuple[str, ...], int] = {}
    for at, line in enumerate(lines):
        if not (line.has_values or line.is_comment or filled_width(line.cells) < 3):
            headings.setdefault(tuple(line.cells), at)
    starts = [at for at in headings.values() if not lines[at].is_units]
    sections = [
        (at, [line for line in lines[at:end] if line.has_values and not line.is_comment])
        for at, end in pairwise([*starts, len(lines)])
    ]
    numbers = [sum(line.kinds.count(Kind.NUMBER) for line in body) for _, body in sections]
    return sections[numbers.index(max(numbers))] if sections else (0, [])
