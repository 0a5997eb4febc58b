"""Writing results without ever destroying earlier ones."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from tbma.errors import FileError, InvalidInputError


def is_standard_output(path: Path) -> bool:
    """Tell whether `path` is, like /dev/stdout, where standard output already goes."""
    try:
        return os.path.samestat(path.stat(), os.fstat(1))
    except OSError:
        return False


def is_broken_pipe(error: OSError) -> bool:
    """Tell whether a pipe's reader has gone. Windows calls that an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def figure_path(given: str | os.PathLike[str]) -> Path:
    """Return the path of a figure, if Matplotlib can write the format that its suffix names."""
    from matplotlib.figure import Figure  # slow to load

    path, trial = Path(given), Figure(figsize=(1, 1))
    kind, kinds = path.suffix[1:].lower(), trial.canvas.get_supported_filetypes()
    if kind not in kinds:
        raise InvalidInputError(f"the plot {path} must end in one of .{', .'.join(sorted(kinds))}")
    if kind not in ("png", "pdf", "svg"):  # the others may need LaTeX, or a codec of Pillow's
        trial.text(0, 0, "x")
        try:
            trial.savefig(io.BytesIO(), format=kind)
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise InvalidInputError(f"cannot write {path} here ({cause}); try .pdf") from error
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block succeeds.

    The draft is created at once, so a path that cannot be written fails before any work is done.
    It has the suffix of `path`.
    """
    try:
        if path.is_dir():
            raise FileError(f"{path} is a folder; name a file")
        if path.exists() and not path.is_file():  # /dev/null or a pipe: nothing to protect
            yield path
            return
        target = path.resolve()
        draft = target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        try:
            yield draft
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        try:
            draft.replace(target)
        except OSError as error:  # Windows replaces no file that a spreadsheet has open
            fault = f"cannot replace {path}, which may be open elsewhere: {error.strerror}"
            raise FileError(f"{fault}; the new results are in {draft}") from error
    except FileExistsError as error:
        raise FileError(f"cannot write {path}: {error.filename} is not a folder") from error
    except OSError as error:
        if is_broken_pipe(error):
            raise
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
