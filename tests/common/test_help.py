"""What `help()` and `import *` show of the public modules."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

import tbma

LIBRARY = [f"tbma.{found.name}" for found in pkgutil.iter_modules(tbma.__path__)]
MODULES = [
    importlib.import_module(name)
    for name in [*LIBRARY, "tbma_lab.sweep", "tbma_lab.replay"]
    if "._" not in name
]
FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_a_module_lists_all_that_it_defines(module):
    body = ast.parse(inspect.getsource(module)).body
    defined = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    defined += [node.targets[0].id for node in body if isinstance(node, ast.Assign)]
    defined += [node.target.id for node in body if isinstance(node, ast.AnnAssign)]
    assert {name for name in defined if not name.startswith("_")} <= set(module.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_a_readable_signature_and_an_example(name):
    signature = inspect.signature(FUNCTIONS[name])
    parts = [*map(str, signature.parameters.values()), str(signature.replace(parameters=[]))]
    assert max(map(len, parts)) <= 100, "use `from __future__ import annotations`, or an alias"
    assert not re.search(r"\w\._|numpy\.", str(signature))
    assert doctest.DocTestParser().get_examples(inspect.getdoc(FUNCTIONS[name]))
