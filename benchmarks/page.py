"""Fill the tables of docs/benchmarks.md from the saved results.

`<!-- name -->` stands for the figures of results/name.json, and `<!-- name 0 -->` for its first table.
"""

import json
import re
from pathlib import Path

from .runner import RESULTS, cell

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
_SLOT = re.compile(r"^(<!-- (\w+)(?: (\d+))? -->\n)(?:\|.*\n)*", re.MULTILINE)


def table(name, number):
    record = json.loads((RESULTS / f"{name}.json").read_text())
    if number:
        header, *rows = record["tables"][int(number)]
    else:
        header = ["", "measured"]
        rows = [[figure["label"], cell(float(figure["measured"]))] for figure in record["figures"]]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, len(header) * ["---"], *rows))


def filled(page):
    return _SLOT.sub(lambda slot: slot[1] + table(slot[2], slot[3]), page)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text()))
