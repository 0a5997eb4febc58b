"""Builds the site: `python docs/site/build.py FOLDER`, as `make docs` does.

Sphinx wants its pages in one folder, with a table of contents. So this follows the links from the
README, copies each page that they reach, writes the reference, and then runs Sphinx on the copy.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from reference import write_reference
from sphinx.cmd.build import main as sphinx

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
README = ROOT / "README.md"
PAGES = (".md", ".ipynb")
PICTURES = (".png", ".svg")
LANGUAGES = {".py": "python", ".sh": "sh", ".toml": "toml", ".yml": "yaml", ".cff": "yaml"}
LINK = re.compile(r'(?:(?<=\]\()|(?<=src="))[\w./-]+(?=[)#"])')


class Copy:
    """The files that links lead to, as pages in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        self.names = {}

    def add(self, path):
        """Copy a file of the repository, and all that it links to. Return its name in the copy."""
        if path not in self.names:
            self.names[path] = _name_in_copy(path)
            target = self.folder / self.names[path]
            target.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix in PICTURES:
                shutil.copyfile(path, target)
            else:
                text = _as_page(path)
                if path.suffix in PAGES or path.is_dir():
                    text = LINK.sub(lambda link: self._followed(path, link[0]), text)
                target.write_text(text, encoding="utf-8")
        return self.names[path]

    def _followed(self, page, link):
        start = page if page.is_dir() else page.parent
        target = (start / link).resolve()
        if not target.exists():
            return link  # Sphinx warns of it, unless it is code that only looks like a link
        return os.path.relpath(self.add(target), self.names[page].parent)


def _name_in_copy(path):
    name = path.relative_to(ROOT)
    if path == README:
        return Path("index.md")
    if path.is_dir():
        return name / "index.md"
    return name if path.suffix in PAGES + PICTURES else Path(f"{name}.md")


def _as_page(path):
    """Return a page as it is, a folder as a list of links, and any other file as a listing."""
    if path.suffix in PAGES:
        return path.read_text(encoding="utf-8")
    if path.is_dir():
        names = sorted(it.name for it in path.iterdir() if not it.name.startswith((".", "__")))
        body = "\n".join(f"- [`{name}`]({name})" for name in names)
    else:
        body = f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}````"
    return f"---\norphan: true\n---\n# {path.relative_to(ROOT)}\n\n{body}\n"


def contents(copy):
    """Return the sidebar: a group for each row of the README's table of pages, and the rest."""
    table = README.read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    groups = {
        caption: [ROOT / link for link in LINK.findall(links) if link.endswith(PAGES)]
        for caption, links in re.findall(r"^\| (.+?) \| (.*\]\(.*) \|$", table, re.MULTILINE)
    }
    if not groups:
        sys.exit("README.md needs its table of pages under '## Manual': the sidebar is made of it")
    groups["Notebooks"] = sorted(ROOT.glob("examples/*.ipynb"))
    groups["More"] = sorted(ROOT.glob("docs/*.md"))
    text, listed = "", set()
    for caption, pages in groups.items():
        names = [copy.add(page) for page in dict.fromkeys(pages) if page not in listed]
        listed.update(pages)
        text += _toctree(caption, names) if names else ""
    return text + _toctree("Reference", ["reference/index"])


def _toctree(caption, names):
    lines = "\n".join(map(str, names))
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{lines}\n```\n"


def build(site):
    """Build the site anew, and return Sphinx's exit status. Any warning is a failure."""
    if site.exists() and not (site / "objects.inv").exists():
        sys.exit(f"{site} exists and holds no site, so it is not replaced; name a new folder")
    with tempfile.TemporaryDirectory() as work:
        pages, trees, html = (Path(work, name) for name in ("pages", "trees", "html"))
        copy = Copy(pages)
        with (pages / copy.add(README)).open("a", encoding="utf-8") as front:
            front.write(contents(copy))
        write_reference(ROOT, pages / "reference")
        options = "--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", trees
        status = sphinx(list(map(str, [*options, pages, html])))
        if (html / "objects.inv").exists():
            shutil.rmtree(site, ignore_errors=True)
            shutil.copytree(html, site)
    return status


if __name__ == "__main__":
    site = Path(sys.argv[1]).resolve()
    status = build(site)
    print(f"Open {site / 'index.html'}" if status == 0 else "Mend the warnings above.")
    sys.exit(status)
