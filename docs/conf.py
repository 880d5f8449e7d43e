"""Sphinx's settings. The README is the front page, and its tables of pages are the navigation."""

import re
import sys
from dataclasses import is_dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import numpy.typing as npt

import ccbm_fd
from ccbm_fd.common import arrays

del sys.argv[1:]  # PETSc would take them for its own

README = Path(__file__).parents[1] / "README.md"

project = "ccbm-fd"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
highlight_language = "text"
smartquotes_action = "De"  # quotes stay straight, as strings in docstrings are copied into code

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = False

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

# Spelt out, each of these would fill a line of the reference.
arrays.Floats = arrays.Indices = arrays.Mask = arrays.Points = np.ndarray
npt.ArrayLike = type("ArrayLike", (), {"__module__": npt.__name__})


def front_page(app, page, source):
    if page != "index":
        return
    text = re.sub(r'(\]\(|src=")(?!https?:|#)', r"\1../", README.read_text(encoding="utf-8"))
    source[0] = text = text.replace("../docs/", "")
    tables = re.findall(r"^\| (.+?) \|.*\n\|-.*\n((?:\|.*\n)+)", text.split("## Manual")[1], re.M)
    sections = {title: re.findall(r"^\| \[.*?\]\((.*?)\)", rows, re.M) for title, rows in tables}
    for title, pages in (sections | {"Reference": ["reference"]}).items():
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```"])


def as_prose(app, what, name, obj, options, lines):
    """In a docstring |x| is a modulus, and what precedes a colon in a field's is not its type."""
    lines[:] = [re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line) for line in lines]
    if lines and what in ("attribute", "data", "property"):
        lines[:0] = [".. Napoleon looks for a type in this line", ""]


def without_module_docstring(app, what, name, obj, options, lines):
    """It would read as a part of the entry above it."""
    if what == "module":
        lines.clear()


def without_constructor(app, what, name, obj, options, signature, returned):
    """Users read cases and results, and do not build them."""
    if what == "class" and is_dataclass(obj) and not issubclass(obj, ccbm_fd.Functional):
        return "", None
    return None


def setup(app):
    app.connect("source-read", front_page)
    app.connect("autodoc-process-docstring", as_prose, priority=100)
    app.connect("autodoc-process-docstring", without_module_docstring)
    app.connect("autodoc-process-signature", without_constructor)
