"""Imports keep to one direction, and the package is light to import."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import muon_pesca

PACKAGE = Path(muon_pesca.__file__).parent
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
UTILITIES = {"_compat", "_files", "_limits", "_messages", "_text"}
# What each part may import, besides itself and the utilities. The core may not even import those.
ALLOWED = {
    **dict.fromkeys(UTILITIES, set()),
    "_core": set(),
    "_progress": {"_core"},
    "_assays": {"_core"},
    "_storage": {"_assays", "_core"},
    "_tables": {"_core", "_study"},
    "_outputs": {"_core", "_study", "_model", "_prediction", "get", "pl", "tl"},
    "_study": {"_assays", "_core", "_storage"},
    "_advice": {"_core", "_study"},
    "_model": {"_assays", "_core", "_study"},
    "_prediction": {"_core", "_study", "_model"},
    "_explained": {"_core", "_model"},
    "get": {"_core", "_model", "_prediction", "_explained"},
    "io": {"_tables", "_outputs", "_core", "_study", "_model", "_prediction", "get", "pl", "tl"},
    "tl": {"_advice", "_core", "_study", "_model", "_prediction", "_explained", "_progress"},
    "pl": {"_core", "_study", "_model", "_prediction", "get"},
    "datasets": {"_core"},
    "pp": {"_core", "_study", "_storage"},
}
TOP = {"__init__", "__main__", "_cli"}


def part(path):
    return path.parts[0].removesuffix(".py")


def imports(path):
    """Yield the full name of everything that a file imports, inside functions too."""
    package = ".".join(["muon_pesca", *path.parts[:-1]])
    for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("name", sorted({part(path) for path in FILES} - TOP))
def test_imports_keep_to_one_direction(name):
    allowed = ALLOWED[name] | {name} | (set() if name == "_core" else UTILITIES)
    wrong = [
        f"{path}: {imported}"
        for path in FILES
        if part(path) == name
        for imported in imports(path)
        if imported.startswith("muon_pesca.") and imported.split(".")[1] not in allowed
    ]
    assert not wrong


def test_no_files_import_each_other_in_a_circle():
    modules = {
        ".".join(["muon_pesca", *path.with_suffix("").parts]).removesuffix(".__init__"): path
        for path in FILES
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)} - {module}
        for module, path in modules.items()
    }
    assert modules.keys() <= set(TopologicalSorter(graph).static_order())


def test_the_core_needs_only_numpy_and_scipy_but_for_its_kernels():
    core = [path for path in FILES if part(path) == "_core" and path.name != "kernels.py"]
    libraries = {name.split(".")[0] for path in core for name in imports(path)}
    assert libraries - sys.stdlib_module_names == {"muon_pesca", "numpy", "scipy"}


def test_importing_the_package_loads_no_heavy_library():
    code = (
        "import sys, mudata; before = set(sys.modules); import muon_pesca; print(*set(sys.modules) - before)"
    )
    added = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    heavy = {"scanpy", "matplotlib", "dask", "distributed", "pooch", "tqdm", "scipy.stats", "scipy.optimize"}
    heavy |= {"sklearn", "numba", "muon_pesca._core.paper.solver", "muon_pesca._core.structure"}
    assert "muon_pesca.get" in added.split()
    assert not heavy & set(added.split())
