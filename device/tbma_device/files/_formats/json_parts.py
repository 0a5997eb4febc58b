"""Which lists of a JSON document to read."""

from collections.abc import Iterator
from typing import Any

from tbma_device.files._basics import limits
from tbma_device.files._basics.cells import Kind, kind_of
from tbma_device.files._basics.messages import listed
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.table import Table
from tbma_device.files._formats import parts
from tbma_device.files._formats.json_records import first_of, keys_of, shape_of, transposed
from tbma_device.files._formats.packing import damage_reported


def chosen(document: Any, table: Table) -> Any:
    """Return what `--member` and `--feature` leave of a document, if that can be one table."""
    options, found = table.options, dict(_parts(document))
    shapes = {name: shape_of(part) or "(object)" for name, part in found.items()}
    has_records = any(keys_of(first_of(part)) for part in found.values() if shape_of(part))
    hint = f"; for a part of each record, {parts.IN_PYTHON}" if has_records else ""
    names = parts.chosen(table.source, shapes, options.members, hint)
    if names := _with_times(names, found, table):
        document = {name: found[name] for name in names}
    lists = {name: part for name, part in _parts(document) if shape_of(part)}
    bare = _bare_shapes(lists)
    stacked = options.transpose or (options.device_columns and len({*map(len, lists.values())}) > 1)
    abreast = len(names) > 1 and list(bare) == names and not stacked
    if lists and not abreast:
        _check_rivals(lists, table)
    if options.feature or not options.columns:
        for name, index in parts.features(table, bare).items():
            with damage_reported(table.source, "has lists of several shapes"):
                lists[name][:] = [[cell and cell[index] for cell in row] for row in lists[name]]
    return transposed(lists) if abreast else document


def _bare_shapes(found: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the lists that hold plain values, and not records."""
    bare = (name for name, part in found.items() if shape_of(part) and not keys_of(first_of(part)))
    return {name: shape_of(found[name]) for name in bare}


def _with_times(names: list[str], found: dict[str, Any], table: Table) -> list[str]:
    """Add a list that is named as time column to the chosen lists, or else to the matrices."""
    bare = _bare_shapes(found)
    times = [name for name in table.options.time_columns if len(bare.get(name, ())) == 1]
    if not times or table.options.transpose or not bare.keys() >= set(names):
        return names
    as_long = [name for name in bare if bare[name][0] == bare[times[0]][0]]
    if not names and any(bare[name][1:] for name in as_long):
        names = [name for name in bare if name in as_long or bare[name][1:]]
        parts.check_together(table, {name: bare[name] for name in names})
    return list(dict.fromkeys(names + times)) if names else []


def _check_rivals(lists: dict[str, list[Any]], table: Table) -> None:
    """Refuse lists that would be stacked though they do not belong together; warn if in doubt."""
    options, longest = table.options, max(lists, key=lambda name: len(lists[name]))
    shapes = {name: shape_of(part) for name, part in lists.items()}
    nested = [name for name, part in lists.items() if isinstance(part[0], dict | list)]
    if isinstance(first_of(lists[longest]), dict):  # records, whose keys show which are alike
        unlike = len({keys_of(first_of(lists[name])) for name in nested}) > 1
        if unlike and len(options.members) > 1:
            raise parts.not_one_table(table.source, shapes)
        if unlike and not options.members:
            fuller = max(_size(lists[name]) for name in nested) > _size(lists[longest])
            say = table.notes.warn if fuller else table.notes.tell
            why = ", though another holds more values" if fuller else ""
            say(f"{table.source}: using the longest of {listed(nested)}{why}; see --member")
        return
    # Words and times are labels. So is a short vector beside a matrix: a position, or ids.
    widths = [shape[1] for shape in shapes.values() if shape[1:]]
    worded = [name for name in lists if kind_of(str(lists[name][0])) in (Kind.TEXT, Kind.TIME)]
    short = [name for name in lists if widths and shapes[name][0] <= max(4, *widths)]
    labels = {*worded, *short, *filter(time_word, lists)}.difference(nested)
    values = {name: shape for name, shape in shapes.items() if name not in labels}
    parent = longest.rpartition(".")[0]
    siblings = {name: it for name, it in values.items() if name.rpartition(".")[0] == parent}
    keyed = options.device_columns or kind_of(str(first_of(lists[longest]))) is Kind.TIME
    if keyed and widths and len({shape[1:] for shape in values.values()}) == 1:
        return  # a log under each device's name
    if len(siblings) > 1 and set(siblings) & set(nested) and not (keyed or options.transpose):
        raise parts.not_one_table(table.source, shapes)
    parts.check_together(table, siblings)
    if widths and siblings != values:
        table.notes.warn(f"{table.source}: not all of {listed(values)} are read; see --member")


def _parts(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the lists and objects in a document under their dotted keys."""
    if isinstance(value, list) or (name and isinstance(value, dict)):
        yield name, value
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield from _parts(inner, f"{name}.{key}"[-limits.MAX_KEY_CHARACTERS :] if name else key)


def _size(value: Any) -> int:
    """Count the plain values in a value."""
    inner = list(value.values()) if isinstance(value, dict) else value
    return sum(map(_size, inner)) if isinstance(inner, list) else 1
