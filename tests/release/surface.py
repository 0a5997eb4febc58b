"""Prints the public names, parameters, flags, routes and JSON fields of whatever is installed.

Its argument chooses the names: `promised` for those that users were shown, `listed` for those in
`__all__`, or `offered` for all that import.
"""

import contextlib
import dataclasses
import importlib
import importlib.util
import inspect
import io
import json
import pkgutil
import re
import runpy
import sys

from pydantic import BaseModel

PACKAGES = ("tbma", "tbma_server", "tbma_device", "tbma_lab")
PLAIN = (int, float, str, bool, type(None))


def modules(name):
    yield (module := importlib.import_module(name))
    for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
        lacks_its_extra = found.name == "flower" and not importlib.util.find_spec("flwr")
        if not found.name.startswith("_") and not lacks_its_extra:
            yield from modules(f"{name}.{found.name}")


def parameters(function):
    """Describe the calls that work: what they must give, and what they may give in which way."""
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}
    named = [it for it in found if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    return {
        "required": [it.name for it in named if it.default is it.empty],
        "by name": {it.name: True for it in named if it.kind is not it.POSITIONAL_ONLY},
        "by position": {it.name: at for at, it in enumerate(named) if it.kind != it.KEYWORD_ONLY},
        "defaults": {it.name: it.default for it in named if isinstance(it.default, PLAIN)},
    }


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("tbma")


def describe(thing):
    if not inspect.isclass(thing):
        return parameters(thing) if inspect.isfunction(inspect.unwrap(thing)) else {}
    ours = [base for base in thing.__mro__ if is_ours(base)]
    members = {
        name: describe(getattr(thing, name)) if inspect.isfunction(member) else {}
        for base in ours
        for name, member in vars(base).items()
        if not name.startswith(("_", "model_"))
    }
    if issubclass(thing, BaseModel):
        members |= {name: {} for name in thing.model_fields}
    elif dataclasses.is_dataclass(thing):
        members |= {field.name: {} for field in dataclasses.fields(thing)}
    bases = {base.__name__: True for base in thing.__mro__ if not base.__name__.startswith("_")}
    return {"call": parameters(thing), "members": members, "bases": bases}


def mentioned(thing):
    """The words that `help(thing)` shows as code, and our classes in its signature."""
    words = set(re.findall(r"`(\w+)`", thing.__doc__ or ""))
    if inspect.isfunction(thing):
        words |= set(re.findall(r"\btbma[\w.]*\.(\w+)", str(inspect.signature(thing))))
    return words


def promised(module):
    """What a module defines or lists, and what it imports and the help on those points to."""
    defined = re.findall(r"^(?:def |class )?(\w+)[(: ]", inspect.getsource(module), re.MULTILINE)
    own = {*getattr(module, "__all__", ()), *defined} & offered(module)
    documented = [module, *filter(is_ours, (getattr(module, name) for name in own))]
    return own | (set().union(*map(mentioned, documented)) & offered(module))


def listed(module):
    return set(getattr(module, "__all__", ()))


def offered(module):
    return {name for name in vars(module) if not name.startswith("_")}


def names(module, chosen):
    things = {name: getattr(module, name) for name in chosen(module)}
    return {name: describe(thing) for name, thing in things.items()}


def flags():
    def help_of(*command):
        sys.argv = ["tbma", *command, "--help"]
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            runpy.run_module("tbma_lab", run_name="__main__")
        return text.getvalue()

    def options(text):
        heads = re.findall(r"^  (-\S+(?:(?:,| /) -\S+)*)", text, re.MULTILINE)
        return dict.fromkeys(re.findall(r"--[\w-]+", " ".join(heads)), True)

    commands = re.findall(r"^  (\w+) ", help_of().partition("Commands:")[2], re.MULTILINE)
    return {command: options(help_of(command)) for command in commands}


def rest():
    import httpx

    from tbma_server import running

    with running() as url:
        document = httpx.get(f"{url}/openapi.json", trust_env=False).json()
    routes = {
        f"{method} {path}": {
            "parameters": {it["name"]: it["in"] for it in route.get("parameters", [])},
            "required": [it["name"] for it in route.get("parameters", []) if it["required"]],
            "statuses": dict.fromkeys(route["responses"], True),
        }
        for path, methods in document["paths"].items()
        for method, route in methods.items()
    }
    fields = {
        name: {key: {"default": it["default"]} if "default" in it else {} for key, it in it.items()}
        for name, schema in document["components"]["schemas"].items()
        if (it := schema.get("properties"))
    }
    return {"routes": routes, "fields": fields}


if __name__ == "__main__":
    chosen = {"promised": promised, "listed": listed, "offered": offered}[sys.argv[1]]
    public = [module for package in PACKAGES for module in modules(package)]
    python = {module.__name__: names(module, chosen) for module in public}
    print(json.dumps({"python": python, "flags": flags(), **rest()}))
