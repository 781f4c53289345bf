"""Execute the tutorials, and fail if a cell does."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook in a scratch folder, and return it with the outputs that are meant for readers."""
    notebook = nbformat.read(path, as_version=4)
    # With a backend of its own, the kernel would draw no figure into the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=environment)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        # Warnings quote the paths of whoever ran the notebook, so they go to that person and not in the file.
        for output in [each for each in cell.get("outputs", []) if each.get("name") == "stderr"]:
            print(f"{path.name}: {output.text.strip()}", file=sys.stderr)
            cell.outputs.remove(output)
    return notebook


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--store", action="store_true", help="rewrite the notebooks with their new outputs")
    arguments = parser.parse_args()

    failed = False
    for path in arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        started = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            print(f"{path.name} failed: {error}", file=sys.stderr)
            failed = True
            continue
        print(f"{path.name}: {time.perf_counter() - started:.0f} s")
        if arguments.store:
            nbformat.write(notebook, path)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
