"""The site: `sphinx-build docs build/site`. It needs the `docs` extra, and no network.

The pages are plain Markdown that also reads well in the repository, so what Sphinx needs beyond
that is added here.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bsstoolkit

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# Pages that lie outside docs/, by the name of the .myst file that stands for each.
OUTSIDE = {
    "index": ROOT / "README.md",
    "datasets": ROOT / "datasets/README.md",
    "contributing": ROOT / "CONTRIBUTING.md",
}
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")

# Each example runs in its own folder and writes files there, so the gallery runs copies.
scratch = tempfile.TemporaryDirectory()
EXAMPLES = shutil.copytree(ROOT / "examples", Path(scratch.name) / "examples")
sys.path.insert(0, str(DOCS))  # for gallery_hooks

project = html_title = "bsstoolkit"
release = bsstoolkit.__version__
copyright = "2026, the bsstoolkit developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
source_suffix = {".md": "markdown", ".myst": "markdown", ".rst": "restructuredtext"}
exclude_patterns = ["sg_execution_times.rst"]
default_role = "code"  # docstrings quote names as Markdown does
myst_heading_anchors = 3
html_theme = "furo"
html_copy_source = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # our types are shapes, and no links
sphinx_gallery_conf = {
    "examples_dirs": str(EXAMPLES),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "gallery_hooks.tutorials_first",
    "image_scrapers": ("gallery_hooks.save_figures",),
    "ignore_repr_types": "matplotlib|Figure",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "abort_on_example_error": True,
}


def setup(app):
    app.connect("source-read", adapt_page)
    app.connect("autodoc-skip-member", skip_unstable)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", plain_types, priority=900)  # after Napoleon


def adapt_page(app, name, source):
    """Bring in a page from outside docs/, and point links at the site's own pages."""
    page = OUTSIDE.get(name, DOCS / f"{name}.md")
    if name in OUTSIDE:
        text = page.read_text(encoding="utf-8")
        source[0] = "\n".join([text, *sidebar(text), source[0]])
    if name == "commands":
        source[0] += "".join(command_help())
    if page.exists():
        link = r"(?<=\]\()(?!http)[^)#]+"
        source[0] = re.sub(link, lambda found: on_site(page.parent / found[0]), source[0])


def sidebar(text):
    """A hidden table of contents for each row of the table under "Manual"."""
    for topic, links in re.findall(r"^\| (.*?) \| (\[.*)", text.partition("## Manual")[2], re.M):
        pages = re.findall(r"\(docs/([\w-]+)\.md\)", links) or ["gallery/index"]
        yield "\n".join(["```{toctree}", ":hidden:", f":caption: {topic}", "", *pages, "```"])


def command_help():
    def run(*words):
        command = [sys.executable, "-m", "bsstoolkit", *words, "--help"]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout

    for name in re.findall(r"^    (\w+)  ", run(), re.M):
        yield f"\n## {name}\n\n```text\n{run(name)}```\n"


def on_site(target):
    """A file's path from docs/. Sphinx offers one that is no page or picture as a download."""
    pages = {path: f"{name}.myst" for name, path in OUTSIDE.items()}
    pages |= {path: f"gallery/{path.stem}.rst" for path in ROOT.glob("examples/*.py")}
    pages[ROOT / "examples"] = "gallery/index.rst"
    target = target.resolve()
    return "/" + pages.get(target, Path(os.path.relpath(target, DOCS)).as_posix())


def skip_unstable(app, what, name, member, skip, options):
    """The stable interface is what reference.md names."""
    return skip or not re.search(rf"[`.]{name}\b", REFERENCE)


def hide_constructor(app, what, name, member, options, signature, returns):
    """Results come from functions, and the arguments of their classes are private."""
    if what == "class" and re.search(r"\b_", signature or ""):
        return "", None
    return None


def plain_types(app, what, name, member, options, lines):
    """Sphinx would take each word of an attribute's shape for the name of a class."""
    lines[:] = [re.sub(r"^(:vartype \w+:) (.+)", r"\1 *\2*", line) for line in lines]
