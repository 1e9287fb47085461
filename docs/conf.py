"""Sphinx settings, two generated tables, links to the reference, and formulas as MathML."""

import doctest
from collections import defaultdict
from importlib import import_module
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.util.docutils import SphinxDirective
from typer.testing import CliRunner

import quatreg
from quatreg.cli.main import build

project = "quatreg"
author = "The quatreg contributors"
copyright = author
release = quatreg.__version__
extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
html_theme = "furo"
html_title = "quatreg"
html_static_path = ["tables.css"]
html_css_files = ["tables.css"]
html_math_renderer = "mathml"
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.figsize": (8, 3), "figure.constrained_layout.use": True}
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
doctest_default_flags = doctest.ELLIPSIS
doctest_global_setup = """
import contextlib, tempfile
import numpy as np
import quatreg
_scope = contextlib.ExitStack()
_scope.enter_context(contextlib.chdir(_scope.enter_context(tempfile.TemporaryDirectory())))
"""
doctest_global_cleanup = "_scope.close()"


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        app, sections = build(), list[nodes.Node]()
        for command in app.registered_commands:
            name = command.name or getattr(command.callback, "__name__", "")
            text = CliRunner().invoke(app, [name, "--help"], prog_name="quatreg").output
            section = nodes.section(ids=[f"command-{name}"])
            section += [nodes.title(text=name), nodes.literal_block(text, text, language="text")]
            sections.append(section)
        return sections


class Support(SphinxDirective):
    """One row for the functions that declare the same things to `public`."""

    def run(self) -> list[nodes.Node]:
        rows = defaultdict[tuple[str, ...], list[str]](list)
        for prefix in ("", "fft.", "tensor.", "dual.", "split."):
            module = import_module(f"quatreg.{prefix}".rstrip("."))
            for name in module.__all__:
                if declared := getattr(getattr(module, name), "declaration", None):
                    forms = (declared.dask, declared.gradient, declared.operator)
                    marks = ("yes" if form else "no" for form in forms)
                    rows[declared.runs_on.value, *marks].append(f"`{prefix}{name}`")
        lines = ["functions | computed on | Dask | gradients | operators", "-|-|-|-|-"]
        for row in sorted(rows, key=lambda row: (-row.count("yes"), row)):
            lines.append(" | ".join([", ".join(rows[row]), *row]))
        return self.parse_text_to_nodes("\n".join(lines))


def public_names() -> dict[str, str]:
    """From each way in which the text writes a public name, to its full name."""
    names = {}
    for module in ("io", "testing", "fft", "tensor", "dual", "split"):
        for name in import_module(f"quatreg.{module}").__all__:
            names[f"{module}.{name}"] = names[name] = f"quatreg.{module}.{name}"
    for module in ("quatreg_apps", "quatreg"):
        names |= {name: f"{module}.{name}" for name in import_module(module).__all__}
    return names | {full: full for full in names.values()}


NAMES = public_names()


def link_names(app: Any, page: nodes.document) -> None:
    """Make code such as `pinv` or `pinv(a)` a link to the reference."""
    here = app.env.docname.removeprefix("reference/")
    for code in list(page.findall(nodes.literal)):
        name = code.astext().partition("(")[0]
        full = NAMES.get(f"{here.rpartition('.')[0]}.{name}") or NAMES.get(name)
        is_solver = name in ("lu", "qr") and here in ("solvers", "least-squares")
        is_plain = not isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if is_plain and not is_solver and (full or name.startswith("quatreg")) and full != here:
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=full or name)
            code.replace_self(link)
            link += code


def write_formula(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the pages need no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("doctree-read", link_names)
    app.add_directive("support", Support)
    app.add_directive("commands", Commands)
