"""Refresh what the pages store: outputs, the numbers in the prose, and the references.

Name some notebooks to run only those. The references of every page are refreshed in any case.
"""

import argparse
from pathlib import Path
from typing import Any

import sepmix_markup as markup
from jupyter_client.blocking import BlockingKernelClient
from nbclient import NotebookClient
from nbformat import NotebookNode
from sepmix_book import encrypt_kernels

WIDGET = "application/vnd.jupyter.widget-view+json"
# As JupyterLab writes it, which would otherwise count a notebook as changed on opening it.
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


def evaluate(kernel: BlockingKernelClient, cell: NotebookNode) -> list[dict[str, Any]]:
    """The values of a Markdown cell's `eval` roles, as JupyterLab asks for them and stores them."""
    asked = {expression: expression for expression in markup.expressions(cell)}
    reply = kernel.execute("", silent=True, user_expressions=asked, reply=True)
    results = reply["content"]["user_expressions"]
    return [{"expression": expression, "result": results[expression]} for expression in asked]


def shown(value: dict[str, Any]) -> str:
    result = value["result"]
    if result["status"] == "ok":
        return result["data"]["text/plain"]
    return f"{result['ename']}: {result['evalue']}"


def changes(kernel: BlockingKernelClient, cell: NotebookNode) -> list[str]:
    """The `eval` roles of a Markdown cell whose values in the kernel are not the stored ones."""
    stored = {old["expression"]: shown(old) for old in cell.metadata.get("user_expressions", [])}
    return [
        f"`{new['expression']}` is stored as {old}, but is now {shown(new)}"
        for new in evaluate(kernel, cell)
        if shown(new) != (old := stored.get(new["expression"]))
    ]


def run(page: NotebookNode, folder: Path) -> list[str]:
    """Store the outputs and the values in the page, and list the values that are unsound."""
    page.metadata.pop("widgets", None)
    page.metadata["kernelspec"] = KERNEL
    client = NotebookClient(
        page,
        record_timing=False,
        coalesce_streams=True,
        store_widget_state=False,
        resources={"metadata": {"path": folder}},
    )
    client.comm_open_handlers.clear()  # see `sepmix_book.ignore_widgets`
    faults = []
    with client.setup_kernel():
        kernel = client.km.blocking_client()
        for index, cell in enumerate(page.cells):
            for key in ["execution", "scrolled", "user_expressions"]:
                cell.metadata.pop(key, None)
            if cell.cell_type == "code":
                client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
                if any(WIDGET in output.get("data", {}) for output in cell.outputs):
                    cell.outputs = []  # a widget is dead without the kernel that made it
            elif values := evaluate(kernel, cell):
                cell.metadata["user_expressions"] = values
                failed = [value for value in values if value["result"]["status"] != "ok"]
                faults += [f"`{value['expression']}` raises {shown(value)}" for value in failed]
        # "Run All" evaluates the prose after the last cell.
        for cell in markup.prose(page):
            faults += [f"{change}, after the last cell" for change in changes(kernel, cell)]
        kernel.stop_channels()
    return faults


def save(book: markup.Book, name: str, root: Path) -> None:
    text = markup.text_of(book.spell_out(name), name)
    if text != (root / name).read_text(encoding="utf-8"):  # or the page would be built again
        (root / name).write_text(text, encoding="utf-8", newline="\n")


def refresh(root: Path, notebooks: list[str]) -> list[str]:
    book = markup.Book(root)
    for name in book.pages:
        save(book, name, root)
    faults = []
    for name in notebooks:
        print(f"running {name}", flush=True)
        book = markup.Book(root)  # the author may have edited it while the others ran
        faults += [f"{name}: {fault}" for fault in run(book.pages[name], (root / name).parent)]
        save(book, name, root)
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them, if none is named")
    parser.add_argument("--no-run", action="store_true", help="refresh only the references")
    options = parser.parse_args()
    listed = {markup.ROOT / name: name for name in markup.Book().pages if name.endswith(".ipynb")}
    chosen = [path.resolve() for path in options.notebooks] or list(listed)
    if unknown := [str(path) for path in chosen if path not in listed]:
        parser.error(f"_toc.yml lists no such notebook: {', '.join(unknown)}")
    encrypt_kernels()
    try:
        faults = refresh(markup.ROOT, [] if options.no_run else [listed[path] for path in chosen])
    except ValueError as error:
        faults = [str(error)]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
