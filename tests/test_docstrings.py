"""Every public function, class and method describes each of its arguments."""

import ast
import inspect
import itertools
import re

import pytest

from tests.release.surface import PACKAGES, is_ours, listed, modules


def is_method(member):
    """Unlike `inspect.isroutine`, whose answer for a cached property depends on the Python."""
    return inspect.isfunction(member) or inspect.ismethod(member)


def public_callables():
    for module in itertools.chain.from_iterable(map(modules, PACKAGES)):
        for name in sorted(listed(module)):
            thing = getattr(module, name)
            if inspect.isclass(thing) and is_ours(thing):
                yield thing
                for method_name, method in inspect.getmembers(thing, is_method):
                    if not method_name.startswith("_") and is_ours(method):
                        yield getattr(method, "__func__", method)
            elif inspect.isfunction(inspect.unwrap(thing)):
                yield thing


def arguments(thing):
    try:
        names = inspect.signature(thing).parameters
    except ValueError:  # a TypedDict has no signature
        names = thing.__annotations__
    return {name for name in names if not name.startswith("_")} - {"self", "cls"}


def entries(docstring, section):
    """The names below `Args:` or `Attributes:`. An entry may be for several, as `low, high:` is."""
    body = re.search(rf"^{section}:\n((?: +.*\n|\n)*)", f"{docstring}\n", re.MULTILINE)
    heads = re.findall(r"^    ([\w*][\w*, ]*):", body[1] if body else "", re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def described(thing):
    """A class may also describe an argument as an attribute, in itself or in a base."""
    if not inspect.isclass(thing):
        return entries(inspect.getdoc(thing), "Args")
    names = set()
    for base in filter(is_ours, thing.__mro__):
        docstring = inspect.cleandoc(base.__doc__ or "")
        names |= entries(docstring, "Args") | entries(docstring, "Attributes")
        for field, following in itertools.pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
                names.add(field.target.id)
    return names


@pytest.mark.parametrize(
    "thing", dict.fromkeys(public_callables()), ids=lambda it: f"{it.__module__}.{it.__qualname__}"
)
def test_each_argument_is_described(thing):
    assert inspect.getdoc(thing)
    missing = arguments(thing) - described(thing)
    assert not missing, f"describe {', '.join(sorted(missing))}"
    if not inspect.isclass(thing) and not inspect.getfullargspec(thing).varkw:
        assert described(thing) <= arguments(thing)
