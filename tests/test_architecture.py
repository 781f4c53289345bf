"""Imports keep to one direction, and the package is light to import."""

import ast
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import muon_pesca

PACKAGE = Path(muon_pesca.__file__).parent
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
UTILITIES = {"_compat", "_files", "_limits", "_messages", "_objects", "_text"}
# What each part may import, besides itself and the utilities. Those that see arrays alone get no utilities.
ARRAYS_ALONE = {"_core", "_stats"}
ALLOWED = {
    **dict.fromkeys(UTILITIES, set()),
    "_core": set(),
    "_stats": {"_core"},
    "_progress": {"_core"},
    "_assays": {"_core"},
    "_tables": {"_core"},
    "datasets": {"_core"},
    "_storage": {"_assays", "_core"},
    "_model": {"_assays", "_core"},
    "_study": {"_assays", "_core", "_model", "_stats", "_storage"},
    "_advice": {"_core", "_study"},
    "pp": {"_assays", "_core", "_study", "_storage"},
    "tl": {"_advice", "_assays", "_core", "_model", "_progress", "_stats", "_study"},
    "get": {"_core", "_model", "_study"},
    "pl": {"_core", "_model", "_stats", "_study", "get"},
    "_outputs": {"_model", "_study", "get", "pl"},
    "io": {"_model", "_outputs", "_study", "_tables", "tl"},
}
TOP = {"__init__", "__main__", "_cli"}


def part(path):
    return path.parts[0].removesuffix(".py")


@cache
def imports(path):
    """Return the full name of everything that a file imports, inside functions too."""
    package, names = ".".join(["muon_pesca", *path.parts[:-1]]), []
    for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


@pytest.mark.parametrize("name", sorted({part(path) for path in FILES} - TOP))
def test_imports_keep_to_one_direction(name):
    allowed = ALLOWED[name] | {name} | (set() if name in ARRAYS_ALONE else UTILITIES)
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


def test_the_core_needs_only_numpy_and_scipy_but_for_its_kernels_and_threads():
    core = [path for path in FILES if part(path) == "_core" and path.name != "kernels.py"]
    libraries = {name.split(".")[0] for path in core for name in imports(path)}
    assert libraries - sys.stdlib_module_names == {"muon_pesca", "numpy", "scipy", "threadpoolctl"}


def test_only_the_model_knows_its_slots_and_their_age():
    outside = [path for path in FILES if part(path) != "_model"]
    secrets = re.compile(r"\._slots\b|format_version|\.uns\[(?:\w+\.)?key\]")
    assert not [path for path in outside if secrets.search((PACKAGE / path).read_text(encoding="utf-8"))]


def test_the_dependencies_are_what_the_package_imports():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    declared = {re.split(r"[<>=\[]", requirement)[0] for requirement in project["dependencies"]}
    libraries = {name.split(".")[0] for path in FILES for name in imports(path)} - sys.stdlib_module_names
    extras = {"muon_pesca", "dask", "distributed", "rdata"}
    assert {{"PIL": "pillow"}.get(name, name.replace("_", "-")) for name in libraries - extras} == declared


def test_importing_the_package_loads_no_heavy_library():
    code = (
        "import sys, mudata; before = set(sys.modules); import muon_pesca; print(*set(sys.modules) - before)"
    )
    added = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    heavy = {"scanpy", "matplotlib", "dask", "distributed", "pooch", "tqdm", "scipy.stats", "scipy.optimize"}
    heavy |= {"sklearn", "numba", "muon_pesca._core.paper.solver", "muon_pesca._core.structure"}
    assert "muon_pesca.get" in added.split()
    assert not heavy & set(added.split())
