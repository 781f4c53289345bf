"""The names and arguments that the docs show, which programs outside the package are written against."""

import ast
import inspect
import json
import re
from pathlib import Path

import pytest

import muon_pesca as pesca

ROOT = Path(__file__).parents[1]
MODULES = ["datasets", "get", "io", "pl", "pp", "tl"]
FUNCTIONS = {
    f"{m}.{name}": getattr(getattr(pesca, m), name) for m in MODULES for name in getattr(pesca, m).__all__
}
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
    *sorted((ROOT / "tutorials").glob("*.ipynb")),
]


def visible(module):
    return [name for name in dir(module) if not name.startswith("_")]


def as_markdown(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".md":
        return text
    cells = [("".join(cell["source"]), cell["cell_type"]) for cell in json.loads(text)["cells"]]
    return "\n".join(f"```python\n{source}\n```" if kind == "code" else source for source, kind in cells)


def test_the_package_shows_its_six_modules():
    assert visible(pesca) == MODULES
    assert sorted(pesca.__all__) == ["__version__", *MODULES]


@pytest.mark.parametrize("name", MODULES)
def test_a_module_shows_the_names_of_the_reference_and_no_others(name):
    section = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").partition(f"`pesca.{name}`")[2]
    listed = section.partition(":nosignatures:")[2].partition(".. automodule")[0].split()
    assert visible(getattr(pesca, name)) == sorted(getattr(pesca, name).__all__) == sorted(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_a_page_names_and_calls_exists(page):
    text = as_markdown(page)
    assert set(re.findall(r"pesca\.((?:datasets|get|io|pl|pp|tl)\.[a-z][a-z_]*)", text)) <= FUNCTIONS.keys()
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        for call in ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", code))):
            if isinstance(call, ast.Call) and re.fullmatch(
                r"pesca\.\w+\.[a-z]\w*", name := ast.unparse(call.func)
            ):
                keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg}
                inspect.signature(FUNCTIONS[name.removeprefix("pesca.")]).bind_partial(*call.args, **keywords)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_documented(name):
    lines = re.findall(r"^\w+(?:, \w+)*$", inspect.getdoc(FUNCTIONS[name]), re.MULTILINE)
    assert set(inspect.signature(FUNCTIONS[name]).parameters) <= set(", ".join(lines).split(", "))
