"""`--member` and `--feature`: which parts of an archive, of arrays or of JSON are read."""

from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase

from tbma.errors import FileError
from tbma_device.files._basics.messages import listed, quoted
from tbma_device.files._basics.names import time_word
from tbma_device.files._basics.table import Table


def matching(names: Collection[str], member: str) -> list[str]:
    """Return the name `member`, or else those that fit it as a pattern, in any case or folder."""
    pattern = "*/" + member.replace("\\", "/").casefold()
    fitting = [name for name in names if fnmatchcase("/" + name.casefold(), pattern)]
    return [member] if member in names else fitting


def chosen(source: str, shapes: Mapping[str, object], members: Sequence[str]) -> list[str]:
    """Return the parts that the user names, in that order and each once."""
    for member in members:
        if not matching(shapes, member):
            raise FileError(f"{source} has no {quoted(member)}; --member takes {listed(shapes)}")
    return list(dict.fromkeys(name for member in members for name in matching(shapes, member)))


def not_one_table(source: str, shapes: Mapping[str, object]) -> FileError:
    """Return the error for parts that do not belong together."""
    return FileError(f"{source} is not one table: it has {listed(shapes)}; choose with --member")


def features(table: Table, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, int]:
    """Return the index on the last axis of each array (rounds, devices, features)."""
    cubes = {name: shape for name, shape in shapes.items() if len(shape) == 3}
    feature = table.options.feature
    if feature and not cubes:
        raise FileError(f"{table.source}: --feature is for an array (rounds, devices, features)")
    for shape in cubes.values():
        if feature > shape[2] if feature else shape[2] > 1:
            what = f"{table.source} has {shape} as (rounds, devices, features)"
            raise FileError(f"{what}; pass --feature with a number from 1 to {shape[2]}")
    return dict.fromkeys(cubes, (feature or 1) - 1)


def refuse_side_tables(source: str, tables: list[Table]) -> None:
    """Refuse an archive with a much shorter table, unless all are logs or have like columns."""
    parts = {table.source.removeprefix(source + "/"): table for table in tables}
    shapes = {name: (len(table.lines), len(table.columns)) for name, table in parts.items()}
    lengths, widths = zip(*shapes.values(), strict=True)
    headers = {tuple(column.name for column in table.columns) for table in tables}
    square = min(lengths) == max(widths) > 2  # as an adjacency matrix is
    all_logs = all(time_word(names[0]) for names in headers)
    unlike = not all_logs and (len(headers) > 1 or square)
    if unlike and max(widths) > 1 and min(lengths) < 0.75 * max(lengths):
        raise not_one_table(source, shapes)
