"""While nbval runs a notebook, check the numbers that are stored for its prose."""

from collections.abc import Iterator
from typing import Any

import pytest
from nbformat import NotebookNode
from nbval.plugin import IPyNbFile
from refresh import changes
from sepmix_markup import expressions


class Numbers(pytest.Item):
    def __init__(
        self, *, cells: list[NotebookNode], advice: str, **options: Any
    ) -> None:
        super().__init__(**options)
        self.cells, self.advice = cells, advice

    def runtest(self) -> None:
        kernel = self.parent.kernel.kc
        if found := [change for cell in self.cells for change in changes(kernel, cell)]:
            pytest.fail("\n".join([*found, self.advice]), pytrace=False)

    def reportinfo(self) -> tuple[Any, int, str]:
        return self.path, 0, self.nodeid


def with_numbers(
    notebook: IPyNbFile, tests: list[pytest.Item]
) -> Iterator[pytest.Item]:
    """The book evaluates the prose in its place, and "Run All" after the last cell."""
    code, prose = iter(tests), []
    for cell in notebook.nb.cells:
        if cell.cell_type == "code":
            yield next(code)
        elif expressions(cell):
            prose.append(cell)
            name, advice = f"Numbers {len(prose)}", "Run `make refresh`."
            yield Numbers.from_parent(notebook, name=name, cells=[cell], advice=advice)
    if prose:
        name = "Numbers at the end"
        advice = "If they are right in their place, a later cell changes them."
        yield Numbers.from_parent(notebook, name=name, cells=prose, advice=advice)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector: pytest.Collector) -> Any:
    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        report.result = list(with_numbers(collector, report.result))
    return report
