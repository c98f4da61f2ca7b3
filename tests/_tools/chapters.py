"""Read a chapter's committed cells, or run a few of them.

A chapter is named by the start of its path in the book.
"""

import json
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt

BOOK = Path(__file__).parents[2] / "book"


def code_cells(chapter):
    (path,) = BOOK.glob(f"{chapter}*.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [c | {"source": "".join(c["source"])} for c in cells if c["cell_type"] == "code"]


def cell_with(chapter, words):
    (cell,) = (cell for cell in code_cells(chapter) if words in cell["source"])
    return cell


def run(chapter, *words, given=(), **parameters):
    """The names after the imports, the parameters with any changes, and cells with these words.

    ``given`` has the names that those cells need from one that is not run.
    """
    imports, defaults, *_ = code_cells(chapter)
    with chdir(BOOK), plt.rc_context():
        exec(imports["source"] + "\n" + defaults["source"], names := dict(given))
        assert parameters.keys() <= names.keys()
        names |= parameters
        for word in words:
            exec(cell_with(chapter, word)["source"], names)
    plt.close("all")
    return SimpleNamespace(**names)
