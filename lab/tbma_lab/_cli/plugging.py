"""`--plugin`: running the files and modules that plug in a user's own code."""

import importlib
import logging
import sys
import types
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tbma.errors import FileError, InvalidInputError

_log = logging.getLogger(__name__)

Plugins = Annotated[
    list[Path] | None,
    Option(
        envvar="TBMA_PLUGIN",
        metavar="FILE",
        help="A Python file or module with your own detectors, functions and schemes. Repeatable.",
    ),
]


def load(plugins: list[Path] | None) -> None:
    """Run each file, or import each module."""
    for path in plugins or ():
        from tbma._internals import DETECTOR_TABLE, FUNCTION_TABLE, SCHEME_TABLE, as_plugin_error

        tables: list[Any] = [DETECTOR_TABLE, FUNCTION_TABLE, SCHEME_TABLE]
        before = list(map(dict, tables))
        if is_module := path.suffix != ".py" and all(map(str.isidentifier, str(path).split("."))):
            sys.path.append(str(Path.cwd()))
        source = b"?" if is_module else _read(path)
        try:
            with as_plugin_error(f"the plug-in {path}"):
                importlib.import_module(str(path)) if is_module else _run(path, source)
        except InvalidInputError as error:
            if is_module and str(error).endswith((f"named '{path}'", f"named '{path.stem}'")):
                raise FileError(f"there is no module {path}; a file's name ends in .py") from None
            raise
        if source and before == tables:
            _log.warning(
                "%s plugs nothing in; mark with @plugins.detector, .function or .scheme", path
            )


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read the plug-in {path}: {error.strerror}") from None


def _run(path: Path, source: bytes) -> None:
    import cloudpickle

    # Under a name of its own, so that a file called random.py hides no module.
    name = f"tbma_plugin_{len(sys.modules)}_{path.stem.replace('.', '_')}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path.absolute())
    # A traceback finds the file's lines through these.
    module.__loader__ = SourceFileLoader(name, module.__file__)
    module.__spec__ = ModuleSpec(name, module.__loader__, origin=module.__file__)
    sys.path.append(str(path.absolute().parent))  # for the modules beside it
    cloudpickle.register_pickle_by_value(module)  # a sweep's workers need not have the file
    exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
