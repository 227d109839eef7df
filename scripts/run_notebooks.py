"""Run the notebooks, and store them with their figures and with nothing of this machine."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


def renew(path: Path) -> None:
    """Run one notebook in its folder. Warnings are shown here, and not stored."""
    notebook = nbformat.read(path, 4)
    NotebookClient(
        notebook, record_timing=False, resources={"metadata": {"path": FOLDER}}
    ).execute()
    for cell in notebook.cells:
        for output in [each for each in cell.get("outputs", ()) if each.get("name") == "stderr"]:
            print(f"{path.name}: {output.text}", file=sys.stderr)
            cell.outputs.remove(output)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in [Path(name) for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
        renew(each)
