"""Writes the API reference: a page for each public module, with its `__all__` in that order."""

import contextlib
import importlib
import inspect
import typing

import numpy.typing
from sphinx.ext.autodoc.mock import mock

PACKAGES = ("common/tbma", "lab/tbma_lab", "device/tbma_device", "server/tbma_server")
INTRODUCTION = """\
# API reference

Here you can look up every public function, class and constant, with its arguments, results and
errors. Python's `help()` shows the same text. A module whose name begins with an underscore is
private, and may change in any version.

| Module | What it holds |
|---|---|
"""


class PlainArray:
    """Makes `NDArray[np.float64]` show as `ndarray`, in place of three nested brackets."""

    def __class_getitem__(cls, _):
        return numpy.ndarray


class ArrayLike:
    """Shows by its name, where NumPy's shows as a union of seven types."""


def write_reference(root, folder):
    """Import the public modules below `root`, and write their pages into the new `folder`."""
    numpy.typing.NDArray, numpy.typing.ArrayLike = PlainArray, ArrayLike
    modules = list(_public_modules(root))
    folder.mkdir()
    index = INTRODUCTION
    for module in modules:
        name = module.__name__
        entries = "\n".join(_entry(module, member, modules) for member in module.__all__)
        page = f"{name}\n{'=' * len(name)}\n\n.. automodule:: {name}\n\n{entries}"
        (folder / f"{name}.rst").write_text(page, encoding="utf-8")
        index += f"| [`{name}`]({name}.rst) | {module.__doc__.splitlines()[0]} |\n"
    names = "\n".join(module.__name__ for module in modules)
    index += f"\n```{{toctree}}\n:hidden:\n\n{names}\n```\n"
    (folder / "index.md").write_text(index, encoding="utf-8")


def _public_modules(root):
    for package in map(root.joinpath, PACKAGES):
        files = (path.relative_to(package.parent) for path in package.rglob("*.py"))
        names = (".".join(file.with_suffix("").parts).removesuffix(".__init__") for file in files)
        for name in sorted(name for name in names if "._" not in name):
            with mock(["flwr"]):
                module = importlib.import_module(name)
            if hasattr(module, "__all__"):
                yield module


def _entry(module, name, modules):
    thing = getattr(module, name)
    is_function = inspect.isfunction(inspect.unwrap(thing))
    if not is_function and not isinstance(thing, type):
        if typing.get_origin(thing) is typing.Annotated:
            setattr(module, name, thing.__origin__)  # the type without its validators
        is_plain = isinstance(thing, int | float | str | tuple)
        return f".. autodata:: {name}\n" + ("" if is_plain else "   :no-value:\n")
    home = _home(name, thing, modules)
    if home is not module:
        return f".. py:data:: {name}\n\n   The same as :py:obj:`{home.__name__}.{name}`.\n"
    if is_function:
        return f".. autofunction:: {name}\n"
    members = "   :members:\n   :undoc-members:\n"
    if issubclass(thing, BaseException):
        return f".. autoexception:: {name}\n{members}   :show-inheritance:\n"
    with contextlib.suppress(NameError):  # a type that is imported for mypy alone
        _drop_validators_from_annotations(thing)
    members += "   :inherited-members: BaseModel, dict, tuple, object\n"
    return f".. autoclass:: {name}\n{members}   :exclude-members: model_config\n"


def _home(name, thing, modules):
    """Of the modules that offer a function or class, return the one that describes it."""
    offering = [it for it in modules if name in it.__all__ and getattr(it, name) is thing]
    defining = [it for it in offering if f"{thing.__module__}.".startswith(f"{it.__name__}.")]
    return (defining or offering)[0]


def _drop_validators_from_annotations(cls):
    hints = typing.get_type_hints(cls)
    fields = getattr(cls, "model_fields", cls.__annotations__)
    cls.__annotations__ = {name: hints[name] for name in fields}
