"""Sphinx's settings for the site. `build.py` lays out the pages, and runs Sphinx with these."""

import inspect
import re
import sys

from docutils import nodes
from sphinx import addnodes
from sphinx.util.inspect import signature, stringify_signature

import tbma

project = "TBMA emulator"
release = tbma.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
smartquotes_action = "D"  # dashes only: quotes in docstrings are Python's

# Markdown as a repository's viewer shows it: the same anchors, and `<img>` for a figure's width.
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
nb_execution_mode = "off"  # `make pictures` runs the notebooks, and stores their output in them
highlight_language = "text"

autodoc_member_order = "bysource"
autodoc_mock_imports = ["flwr"]  # it has an environment of its own
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows `low, high:`
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
default_role = "code-or-link"

LIKE_A_LIST_ITEM = re.compile(r"^ +([\w, ]+: )?(?=\(?[A-Za-z][.)]( |$))")  # as in `bins: N.`


def code_or_link(name, raw, text, line, inliner, options=None, content=()):
    """Show `text` as code. If it names something in the reference, link there."""
    code = nodes.literal(raw, text)
    if not re.fullmatch(r"[A-Za-z][\w.]*", text):
        return [code], []
    context = inliner.document.settings.env.ref_context
    link = addnodes.pending_xref(raw, code, refdomain="py", reftype="obj", reftarget=text)
    link["py:module"] = "tbma.errors" if text.endswith("Error") else context.get("py:module")
    return [link], []


def as_plain_text(app, what, name, thing, options, lines):
    """Escape what reStructuredText would take for markup: docstrings are written for `help()`."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example and not re.match(r"\s+\*\*?\w+:", line):  # Napoleon escapes `*args:`
            line = LIKE_A_LIST_ITEM.sub(r"\g<0>\\", line)
            lines[number] = re.sub(r"(`+)[^`]+\1|\B(\*\b[\w ]+\b\*)\B|[|*]|_\b", _escaped, line)
    if lines and what in ("attribute", "data", "property"):
        lines.insert(0, "\\")  # shows as nothing. In a first line, a colon would follow a type.


def _escaped(match):
    if match[1]:
        return rf"\ {match[0]}\ " if match.start() else rf"{match[0]}\ "
    return match[2] or "\\" + match[0]  # *emphasis* stays


def without_pythons_words(app, what, name, thing, options, lines):
    """Drop what Python says of a value that has no docstring, such as the help of `int`."""
    text = "\n".join(lines).strip()
    if text == inspect.getdoc(type(thing)) or text.startswith("Alias for field number"):
        lines.clear()


def with_own_signature(app, what, name, thing, options, shown, returned):
    """Show the arguments of a class whose base is mocked, and would show the mock's."""
    if what == "class" and shown == "(*args, **kwargs)":
        own = signature(thing.__init__, bound_method=True)
        return stringify_signature(own, show_annotation=False), None
    return None


def source_of_an_alias(app, module, name):
    """Keep the source of a name such as `Results = dict[...]` in our module, not in Python's."""
    origin = getattr(getattr(sys.modules[module], name, None), "__module__", None)
    return module if origin and not origin.startswith("tbma") else None


def setup(app):
    app.add_role("code-or-link", code_or_link)
    app.connect("autodoc-process-signature", with_own_signature)
    app.connect("autodoc-process-docstring", without_pythons_words, priority=300)
    app.connect("autodoc-process-docstring", as_plain_text, priority=400)  # before Napoleon
    app.connect("viewcode-follow-imported", source_of_an_alias)
