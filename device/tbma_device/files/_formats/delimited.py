"""Delimited text: choosing the separator, and splitting lines with it."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from tbma.errors import FileError
from tbma_device.files._basics.cells import Kind
from tbma_device.files._basics.limits import SAMPLE_CHARACTERS, SAMPLE_ROWS
from tbma_device.files._basics.messages import quoted
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.options import FileOptions, separator_of
from tbma_device.files._basics.table import ROW_NAMES, Row, Table
from tbma_device.files._formats.text import ARROW, Text
from tbma_device.files._layout.layout import Layout, find_layout
from tbma_device.files._layout.rows import fill_table, padded

_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", " ": "spaces", "": "none"}
_DECLARATION = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n', re.IGNORECASE)
_STAMP = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^ \t\n]*(?: [AP]M\b)?"
_HALF_DAY = r"\d\d?:\d\d[:.\d]* [AaPp]\.?[Mm]\.?(?![^ \t\n])"
_QUOTED = r'"((?:[^"\n]|"")*)"(?![^ \t\n])'
# Spaces part every word; or all but a date from its clock; or only where there are two;
# or all but a clock from its AM or PM.
_WORDS = (
    re.compile(rf"{_QUOTED}|([^ \t\n]+)"),
    re.compile(rf"{_QUOTED}|({_STAMP}|[^ \t\n]+)"),
    re.compile(rf"{_QUOTED}|([^ \t\n]+(?: [^ \t\n]+)*)"),
    re.compile(rf"{_QUOTED}|({_HALF_DAY}|[^ \t\n]+)"),
)
_EACH_SPACE = re.compile(rf"(?:^(?!$)|[ \t])(?:{_QUOTED}|([^ \t\n]*))")


@dataclass(frozen=True)
class _Dialect:
    separator: str
    words: re.Pattern[str] = _WORDS[0]
    stamped: bool = False  # whether an arrow parts a time from the rest of each line

    def rows(self, lines: Iterable[str], source: str, first: int) -> Iterator[Row]:
        """Split `lines`, of which the first has the number `first`."""
        if self.stamped:
            lines = (ARROW.sub(lambda stamp: f'"{stamp[1]}"{self.separator}', it) for it in lines)
        if self.separator == " ":
            return enumerate(map(self._split_words, lines), first)
        return self._split_fields(lines, source, first)

    def _split_words(self, line: str) -> list[str]:
        if self.words is _WORDS[0] and line.isascii() and '"' not in line:
            return line.split()
        return [inner.replace('""', '"') or word for inner, word in self.words.findall(line)]

    def _split_fields(self, lines: Iterable[str], source: str, first: int) -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=self.separator or "\0", skipinitialspace=True)
        number = first
        try:
            for cells in reader:
                following = first + reader.line_num
                if following > number + 1 and self._swallows_rows(cells):
                    raise csv.Error
                yield number, cells
                number = following
        except csv.Error:
            raise FileError(
                f"{source}, line {number} opens a quote that it does not close, or has a field of "
                f"more than {csv.field_size_limit():,} characters; mend that line"
            ) from None

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Tell a stray quote, which takes whole rows into a cell, from a line break in a remark."""
        at, cell = next(((at, it) for at, it in enumerate(cells) if "\n" in it), (0, ""))
        first, *others = cell.rstrip("\n").split("\n")
        mark = self.separator or "\0"
        width = at + first.count(mark) + 1
        return any(
            line.count(mark) + 1 == width and re.search(rf"(^|{re.escape(mark)})-?\d", line)
            for line in others
        ) or (len(others) > 1 and len({line.count(mark) for line in others[:-1]} - {0}) == 1)


def read_delimited(text: Text, table: Table) -> None:
    """Fill `table` from a file of delimited text."""
    options = table.options
    separator = separator_of(options)
    skipped = (options.header_line or 1) - 1
    first_line = next(text.lines(), "")
    variables = (line for line in text.lines() if line.startswith("# name: "))
    if first_line.startswith("# Created by Octave") and len(list(variables)) > 1:
        raise FileError(f"{text.source} is Octave's text, with several variables; save it with -v7")
    if declared := _DECLARATION.fullmatch(first_line):
        separator = declared[1] if separator is None else separator
        skipped = max(skipped, 1)
    sample = _sample(islice(text.lines(), skipped, None))
    dialect, layout = _choose(sample, skipped + 1, separator, table)
    if dialect.stamped and dialect.separator == "," and separator is None and layout.width == 3:
        pair = ",".join(layout.data[0].cells[1:])
        if re.fullmatch(r"-?\d+,\d+", pair):
            way_out = "if it is one, pass --separator none --decimal ,"
            table.notes.tell(f"{text.source}: {quoted(pair)} is read as two numbers; {way_out}")
    name = _NAMES.get(dialect.separator) or quoted(dialect.separator)
    table.detected = {"format": "delimited text", "encoding": text.encoding, "separator": name}
    table.separator = dialect.separator
    _name_row_names(layout, sample[layout.data[0].number - skipped - 1], table)
    rows = dialect.rows(islice(text.lines(), skipped, None), text.source, skipped + 1)
    if options.short_rows:
        body = islice(enumerate(text.lines(), 1), layout.data[0].number - 1, None)
        blanks = _with_blanks(body if dialect.separator == " " else (), dialect, layout.width)
        rows = padded(rows, layout.width, text.source, blanks)
    fill_table(table, rows, layout)


def _name_row_names(layout: Layout, first_line: str, table: Table) -> None:
    """R writes a name before each row, and none above them."""
    names = layout.header or (layout.above[-1] if layout.above else None)
    labels = [line.cells[0] for line in layout.data]
    if not names or len(names.cells) != layout.width - 1 or len(set(labels)) < len(labels):
        return
    quoting = first_line.startswith('"') and first_line.count('"') < 2 * layout.width
    labelled = labels[0] == "1" or layout.data[0].kinds[0] in (Kind.TEXT, Kind.TIME)
    plain = labelled and layout.doubt and (table.separator != "," or "." in first_line)
    timed = time_word(names.cells[0]) and layout.data[0].kinds[0] is Kind.TIME
    if (quoting or plain) and not timed and layout.data[0].cells[-1]:
        say = table.notes.tell if quoting else table.notes.warn
        say(f"{table.source}: line {names.number} lacks one name, taken to be the first, as in R")
        names.cells.insert(0, ROW_NAMES)
        layout.header, layout.doubt = names, None


def _with_blanks(lines: Iterable[tuple[int, str]], dialect: _Dialect, width: int) -> set[int]:
    """Return the short lines with more spaces before a word than any full line has there."""
    widest: dict[int, int] = {}
    short = {}
    for number, line in lines:
        if "  " in " " + line.rstrip():
            spans = [(0, -1), *(word.span() for word in dialect.words.finditer(line))]
            gaps = [after[0] - before[1] for before, after in pairwise(spans)]
            if len(gaps) < width:
                short[number] = array("i", gaps)
            else:
                widest |= {at: gap for at, gap in enumerate(gaps) if gap > widest.get(at, 0)}
    # Where columns are aligned, a shorter number leaves more room.
    slack = 2 if any(gap > 1 for at, gap in widest.items() if at) else 0
    return {
        number
        for number, gaps in short.items()
        if any(gap > widest.get(at, 1) + slack for at, gap in enumerate(gaps))
    }


def _sample(lines: Iterable[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(lines, SAMPLE_ROWS):
        sample.append(line)
        size += 0 if line.startswith("#") and len(line) < 1000 else len(line)
        if size > SAMPLE_CHARACTERS and len(sample) >= 8:
            break
    return sample


def _dialects(sample: list[str], separator: str | None) -> Iterator[_Dialect]:
    """Yield the dialects worth trying; the earlier wins a tie."""
    text = "".join(sample)
    marks = [mark for mark in "\t;,| " if mark in text or (mark == " " and "\t" in text)]
    stamped = sum(bool(ARROW.match(line)) for line in sample) * 2 > len(sample)
    # `--separator space` may mean each single one. Only a gap can make that the worse reading.
    each = [_Dialect(" ", _EACH_SPACE)] if separator == " " and not stamped else []
    gaps = re.search(r"(?m)^[ \t]|[ \t]{2}", text)
    yield from () if gaps else each
    for mark in [*marks, ""] if separator is None else [separator]:
        if stamped:
            yield _Dialect(mark or "\t", stamped=True)
            continue
        yield _Dialect(mark)
        for words, sign in zip(_WORDS[1:], (_STAMP, "  ", _HALF_DAY), strict=True):
            if mark == " " and re.search(sign, text):
                yield _Dialect(mark, words)
    yield from each if gaps else ()


def _choose(
    sample: list[str], first: int, separator: str | None, table: Table
) -> tuple[_Dialect, Layout]:
    source, options = table.source, table.options
    best: tuple[_Dialect, Layout] | None = None
    failure: FileError | None = None
    for dialect in _dialects(sample, separator):
        rows: list[Row] = []
        try:
            rows.extend(dialect.rows(sample, source, first))
        except FileError as error:
            failure = failure or error
        if dialect.separator == "\t":
            _split_names_at_spaces(rows)
        if options.short_rows:
            preamble = _preamble(rows, options)
            width = max((len(cells) for at, cells in rows if at not in preamble), default=0)
            rows = list(padded(rows, width, source, preamble))
        layout = find_layout(rows, options, spaced=dialect.separator == " ")
        if layout is None or (separator is None and _splits_nothing(dialect, layout)):
            continue
        if best and _splits_no_name(best[1], layout):
            continue
        if best is None or layout.score > best[1].score:
            best = dialect, layout
            if layout.explains("".join(sample[layout.data[0].number - first :])):
                break
        elif not dialect.separator and _may_be_decimals(*best, layout):
            if options.decimal is None:
                raise FileError(
                    f"{source}, line {layout.data[0].number}: {quoted(layout.data[0].cells[0])} "
                    "may be one number or two; pass --decimal , for one or --separator , for two"
                )
            best = (dialect, layout) if options.decimal == "," else best
    if best is None:
        if not any(map(str.strip, sample)):
            raise FileError(f"{source} is empty" + (f" from line {first}" if first > 1 else ""))
        where = f"lines {first} to {first + len(sample) - 1}" if sample[1:] else f"line {first}"
        raise failure or FileError(
            f"{source} has no readings in {where}; "
            "if it has a table, pass --separator, --header-line or --encoding"
        )
    return best


def _preamble(rows: list[Row], options: FileOptions) -> set[int]:
    """Return the lines of titles and settings, which are no short rows and no full ones."""
    if options.transpose or options.header or not (plain := find_layout(rows, options)):
        return set()
    if plain.header:
        return {it.number for it in plain.above if it.number < plain.header.number}
    wider = (it for it in plain.above if len(it.cells) > plain.width and it.has_values)
    titles = {it.number for it in plain.above if not (it.cells[1:] or it.has_values)}
    return titles | {it.number for it in wider if Kind.TEXT in it.kinds[1:]}


def _splits_nothing(dialect: _Dialect, layout: Layout) -> bool:
    """Tell whether a dialect leaves each line whole, though it is more than one number."""
    return layout.width == 1 and (bool(dialect.separator) or layout.profile.get(0) is Kind.TIME)


def _splits_no_name(named: Layout, finer: Layout) -> bool:
    """Tell whether `finer` has more fields but the same names, as when "Room 1" is cut in two."""
    return 1 < len(named.names) < finer.width and named.names == [*filter(None, finer.names)]


def _may_be_decimals(dialect: _Dialect, split: Layout, whole: Layout) -> bool:
    """Tell whether two unnamed columns of integers can as well be one with decimal commas."""
    unnamed = not any(len(line.cells) == 2 and not line.has_values for line in split.above)
    return dialect.separator == "," and split.width == 2 and unnamed and whole.score >= split.score


def _split_names_at_spaces(rows: list[Row]) -> None:
    """Mend a header that was typed with spaces above rows with tabs."""
    at = next((at for at, (_, cells) in enumerate(rows) if len(cells) > 1), 0)
    if at and len(rows[at - 1][1]) == 1 and re.search(r"^-?\d", rows[at][1][-1]):
        number, (line,) = rows[at - 1]
        if len(line.split()) == len(rows[at][1]):
            rows[at - 1] = number, line.split()
