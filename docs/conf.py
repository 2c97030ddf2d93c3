"""Builds the manual's site from the README and these pages, which stay plain Markdown.

The table of contents is added to the README as it is read, and the list of public names to api.md.
Each of those names gets a page, made from its docstring.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

import matfree_cur

project, release = "matfree_cur", matfree_cur.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
myst_heading_anchors = 4
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_member_order = "bysource"
add_module_names = toc_object_entries = False
napoleon_use_param = False  # it would repeat a description that two parameters share
napoleon_custom_sections = [("Attributes", "params_style")]
maximum_signature_line_length = 80
smartquotes_action = "De"  # no curly quotes, since a quoted option must be fit to copy
highlight_language = "none"  # a block that names no language is a formula or an output
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
html_static_path, html_css_files = ["site.css"], ["site.css"]

MODULES = ["matfree_cur", "matfree_cur.operators", "matfree_cur.sklearn", "matfree_cur.problems"]
PUBLIC = {
    name: module for module in map(importlib.import_module, MODULES) for name in module.__all__
}
NOT_CONSTRUCTED = {"CURPath", "Surrogate"}
CONTENTS = {  # a page goes to the first pattern that matches it, so a new one needs no entry
    "Tutorial": ["tutorial"],
    "How-tos": [
        *("how-to/frequency-sweep", "how-to/sparse-data", "how-to/matrix-ode", "choosing"),
        *("how-to/pde-solver", "how-to/design-space", "how-to/foreign-solvers", "how-to/fenicsx"),
        *("how-to/riccati", "how-to/landau-damping", "how-to/gaussian-process"),
        *("how-to/affine-family", "how-to/time-loop", "how-to/*"),
    ],
    "Reference": [
        *("api", "operators", "lazy", "surrogate", "integrate", "sklearn"),
        *("command-line", "files", "storage", "path-format", "surrogate-format"),
    ],
    "Explanation": ["guarantee", "surrogate-method", "projection", "benchmarks", "*"],
    "For contributors": ["../CONTRIBUTING", "contributing/*"],
}
DOCS = Path(__file__).resolve().parent


def toctree(pages, *options):
    return "\n".join(["\n```{toctree}", ":hidden:", *options, *pages, "```\n"])


def contents():
    placed = set()
    for caption, patterns in CONTENTS.items():
        found = (page for pattern in patterns for page in sorted(DOCS.glob(f"{pattern}.md")))
        pages = [page for page in dict.fromkeys(found) if page not in placed]
        placed.update(pages)
        lines = [page.resolve().relative_to(DOCS.parent).as_posix() for page in pages]
        yield toctree(lines, f":caption: {caption}")


def page_of(name):
    """A folder that ignores case must hold both `cur` and `CUR`."""
    module = PUBLIC[name]
    return f"reference/{module.__name__}.{name}" + "-class" * inspect.isclass(getattr(module, name))


def list_of_names():
    for module in dict.fromkeys(PUBLIC.values()):
        names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
        yield f"\n### `{module.__name__}`\n\n| Name | Purpose |\n| --- | --- |\n"
        for name in names:
            summary = getattr(module, name).__doc__.splitlines()[0]
            yield f"| [`{name}`]({page_of(name)}.rst) | {summary} |\n"
        yield toctree(map(page_of, names))


def list_of_benchmarks():
    yield toctree(["benchmarks/*"], ":glob:")


def extend_page(app, name, source):
    additions = {
        root_doc: contents,
        "docs/api": list_of_names,
        "docs/benchmarks": list_of_benchmarks,
    }
    if name in additions:
        source[0] += "".join(additions[name]())


def lower_frobenius(app, page):
    """Set the F of ‖A‖_F as a subscript, for which Unicode has no character."""
    for text in list(page.findall(nodes.Text)):
        if "‖_F" in text and not isinstance(text.parent, nodes.literal | nodes.FixedTextElement):
            first, *others = re.split("(?<=‖)_F", text)
            parts = [nodes.Text(first)]
            for other in others:
                parts += [nodes.subscript(text="F"), nodes.Text(other)]
            text.parent.replace(text, parts)


def link_names(app, page):
    """Let each public name in the text lead to its page, as plain Markdown cannot."""
    for code in list(page.findall(nodes.literal)):
        name = code.astext().removeprefix("mc.")
        if name in PUBLIC and isinstance(code.parent, nodes.paragraph):
            target = {"reftarget": name, "refdoc": app.env.docname}
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", **target)
            code.replace_self(link)


def write_reference(app):
    shutil.rmtree(DOCS / "reference", ignore_errors=True)
    (DOCS / "reference").mkdir()
    for name, module in PUBLIC.items():
        path = f"{module.__name__}.{name}"
        lines = [name, "=" * len(name), "", f"``from {module.__name__} import {name}``", ""]
        if inspect.isclass(public := getattr(module, name)):
            # Members that are inherited from these are left to their own libraries' manuals.
            foreign = (base for base in public.__mro__ if not base.__module__.startswith(project))
            lines += [
                f".. autoclass:: {path}{'()' * (name in NOT_CONSTRUCTED)}",
                "   :members:",
                "   :special-members: __call__, __getitem__",
                f"   :inherited-members: {', '.join(base.__name__ for base in foreign)}",
            ]
        else:
            lines += [f".. autofunction:: {path}"]
        (DOCS / f"{page_of(name)}.rst").write_text("\n".join(lines) + "\n", "utf-8")


def link_pages(app, what, name, value, options, lines):
    """A docstring names a page by its path, which also serves those who read it in `help()`."""
    lines[:] = [re.sub(r"\b(docs/[\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def resolve_public_name(app, environment, node, text):
    """Find a public name in whichever module exports it."""
    target = node["reftarget"]
    if node.get("refdomain") != "py" or not (module := PUBLIC.get(target.partition(".")[0])):
        return None
    where, path = node["refdoc"], f"{module.__name__}.{target}"
    python = environment.get_domain("py")
    return python.resolve_xref(environment, where, app.builder, "obj", path, node, text)


def constructor_signature(app, what, name, value, options, signature, returned):
    """Look past the `__new__` of scipy's `LinearOperator`, which takes any arguments."""
    if what != "class" or signature != "(*args, **kwargs)":
        return None
    _, *parameters = inspect.signature(value.__init__).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters]
    return str(inspect.Signature(bare)), returned


def copy_front_page(app, failure):
    if not failure and app.builder.format == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", extend_page)
    app.connect("doctree-read", lower_frobenius)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("missing-reference", resolve_public_name)
    app.connect("autodoc-process-signature", constructor_signature)
    app.connect("build-finished", copy_front_page)
