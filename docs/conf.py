"""Builds the manual's site from the README and these pages, which stay plain Markdown.

The table of contents is added to the README as it is read. The reference has a page for each
public name, made from its docstring.
"""

import importlib
import inspect
import shutil
from pathlib import Path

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
napoleon_use_ivar = True
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False

MODULES = ["matfree_cur", "matfree_cur.operators", "matfree_cur.sklearn", "matfree_cur.problems"]
INHERITED = {"AdaCUR", "FastAdaCUR"}  # their base class is not public
NOT_CONSTRUCTED = {"CURPath", "Surrogate"}
CONTENTS = {
    "The three jobs": ["how-to/frequency-sweep", "how-to/sparse-data", "how-to/matrix-ode"],
    "How-tos": ["choosing", "how-to/*"],
    "Reference": [
        *(
            "api",
            "reference/index",
            "operators",
            "lazy",
            "surrogate",
            "integrate",
            "sklearn",
            "storage",
        ),
        *("command-line", "files"),
    ],
    "Background": ["guarantee", "*", "benchmarks/*"],
}
DOCS = Path(__file__).parent


def add_contents(app, name, source):
    if name != root_doc:
        return
    placed = set()
    for caption, patterns in CONTENTS.items():
        found = (page for pattern in patterns for page in sorted(DOCS.glob(f"{pattern}.md")))
        pages = [page for page in dict.fromkeys(found) if page not in placed]
        placed.update(pages)
        lines = [page.relative_to(DOCS.parent).as_posix() for page in pages]
        lines += ["CONTRIBUTING.md"] * (caption == "Background")
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *lines, "```\n"]
        )


def write_reference(app):
    folder, index = DOCS / "reference", "# Every public name\n"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for module in map(importlib.import_module, MODULES):
        index += f"\n## `{module.__name__}`\n\n```{{toctree}}\n:maxdepth: 1\n"
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            # A folder that ignores case must hold both `cur` and `CUR`.
            is_class = inspect.isclass(getattr(module, name))
            stem = f"{path}-class" if is_class else path
            directive = f".. autofunction:: {path}\n"
            if is_class:
                directive = (
                    f".. autoclass:: {path}{'()' * (name in NOT_CONSTRUCTED)}\n   :members:\n"
                )
                directive += "   :special-members: __call__, __getitem__\n"
                directive += "   :inherited-members:\n" * (name in INHERITED)
            (folder / f"{stem}.rst").write_text(
                f"{name}\n{'=' * len(name)}\n\n{directive}", "utf-8"
            )
            index += f"{stem}\n"
        index += "```\n"
    (folder / "index.md").write_text(index, "utf-8")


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
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", constructor_signature)
    app.connect("build-finished", copy_front_page)
