import ast
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import matfree_cur as mc
from matfree_cur import operators, problems, sklearn

PACKAGE = Path(mc.__file__).parent
ROOT = Path(__file__).parents[1]
LAYERS = [
    *("machine", "trouble", "verdict", "progress", "arrays", "operators", "runs"),
    *("kernels", "lowrank", "approximation", "semidefinite", "blocks", "certificate", "trackers"),
    *("results", "sweeps", "surrogates", "integration", "problems", "readers", "loading"),
    *("moved", "__init__", "sklearn", "cli", "__main__"),
]
# For the method CURPath.surrogate.
UPWARD = {("results", "surrogate_of_path"), ("results", "Surrogate")}
ALGORITHMS = {"kernels", "blocks", "certificate", "trackers"}
KIND_FREE = {"Operator", "as_operator", "interface", "collective"}
NOT_CONSTRUCTED = {mc.CURPath, mc.Surrogate, mc.ToleranceWarning}  # by users
FILES = sorted(file for depth in range(3) for file in PACKAGE.glob("*/" * depth + "*.py"))


def layer(file):
    return file.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(file):
    package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_point_down():
    assert {layer(file) for file in FILES} == {*LAYERS}
    for file in FILES:
        for root, *rest in imports(file):
            if root == "matfree_cur" and (layer(file), rest[-1]) not in UPWARD:
                target = rest[0] if rest[0] in LAYERS else "__init__"
                assert LAYERS.index(target) <= LAYERS.index(layer(file)), (file, rest)


def test_algorithms_know_no_kind_of_operator():
    for file in (file for file in FILES if layer(file) in ALGORITHMS):
        for name in imports(file):
            assert name[0] not in {"pylops", "pymor", "dask", "h5py"}, file
            assert name[:2] != ["matfree_cur", "operators"] or name[2] in KIND_FREE, (file, name)


def test_no_two_classes_have_one_name():
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in FILES)
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    packages = {".".join(file.parent.relative_to(PACKAGE.parent).parts) for file in FILES}
    assert packages == {*listed["packages"]}


def test_importing_the_package_loads_no_optional_library():
    heavy = {"pylops", "matplotlib", "skfem", "h5py", "dask", "pymor", "numba", "pandas"}
    heavy |= {"zarr", "xarray", "netCDF4", "sparse", "sklearn", "anndata"}
    code = f"import sys, matfree_cur, matfree_cur.problems; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def described(documented, *headings):
    """Return the names that have a description under these headings of a numpy docstring."""
    _, *parts = re.split(r"^(\w.*)\n-+\n", inspect.getdoc(documented) or "", flags=re.M)
    text = "".join(
        body for title, body in zip(parts[::2], parts[1::2], strict=True) if title in headings
    )
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n +\S", text, re.M)
    return {name for entry in entries for name in entry.split(", ")}


def parameters(function):
    return inspect.signature(function).parameters.keys() - {"self", "cls"}


def gaps_of_function(function):
    if not inspect.getdoc(function):
        return {"docstring"}
    return parameters(function) ^ described(function, "Parameters")


def gaps_of_class(cls):
    """Look at all that the class has from our own code; other libraries describe theirs."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(mc.__name__)]
    listed = set().union(*(described(base, "Parameters", "Attributes") for base in own))
    fields = {
        node.attr
        for base in own
        for node in ast.walk(ast.parse(inspect.getsource(base)))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if ast.unparse(node.value) == "self"
    }
    gaps = set() if cls.__doc__ else {"docstring"}
    for name in {name for base in own for name in vars(base)} | fields:
        if name.startswith("_") and name not in ("__call__", "__getitem__"):
            continue
        member = getattr(cls, name, None)
        if inspect.isroutine(member):
            gaps |= {f"{name}: {gap}" for gap in gaps_of_function(member)}
        elif not (inspect.getdoc(member) if isinstance(member, property) else name in listed):
            gaps.add(name)
    if cls not in NOT_CONSTRUCTED:
        arguments = parameters(cls.__init__)
        gaps |= arguments - described(cls, "Parameters", "Attributes")
        gaps |= described(cls, "Parameters") - arguments
    return gaps


@pytest.mark.parametrize("module", [mc, operators, problems, sklearn])
def test_every_public_name_is_in_the_reference(module):
    """The reference is made from the docstrings, so they must describe all, and nothing stale."""
    for name in module.__all__:
        public = getattr(module, name)
        assert not (gaps_of_class if inspect.isclass(public) else gaps_of_function)(public), name
