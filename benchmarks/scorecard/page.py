"""The scorecard's kept results and its page: prose, and tables between marks that a run replaces."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from bayesterm.studies.executor import Task, run_tasks

PAGE = Path(__file__).parents[2] / "docs" / "scorecard.md"
FOLDER = Path("results/scorecard")
NOT_RUN = "not run"


class _Nobody(Executor):
    """Runs nothing, so that only the results on disk come back."""

    def submit(self, *_: object, **__: object) -> Future:
        (future := Future()).set_exception(LookupError())
        return future


def kept(part: str, key: str, run: bool, function: Callable[..., xr.Dataset], *arguments: object) -> xr.Dataset | None:
    """The function's result, if an earlier run left it in the part's folder or this one may `run` it."""
    (outcome,) = run_tasks({key: Task(function, arguments)}, FOLDER / part, 0 if run else _Nobody()).values()
    if run and outcome.result is None:
        raise SystemExit(f"{key} failed: {outcome.error}")
    return None if outcome.result is None else outcome.result.to_dataset()


def row_of(benchmark: ModuleType, case: str, run: bool) -> dict[str, Any] | None:
    """Likewise for a case of another benchmark, which keeps it as JSON."""
    if run:
        with redirect_stdout(None):
            benchmark.main([case])
    file = benchmark.FOLDER / f"{case}.json"
    return json.loads(file.read_text(encoding="utf-8")) if file.exists() else None


def yes(holds: object) -> str:
    return "yes" if holds else "no"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """In Markdown. A short row ends in empty cells."""
    lines = ([*row, *[""] * (len(headings) - len(row))] for row in (headings, ["---"] * len(headings), *rows))
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def with_tables(text: str, tables: Mapping[str, str]) -> str:
    """The page with those tables in place of the ones of their names. All else stays."""
    for name, new in tables.items():
        found = re.search(rf"<!-- table: {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if not found:
            raise SystemExit(
                f"{PAGE.name} has no place for the table {name!r}. Add <!-- table: {name} -->, <!-- end -->."
            )
        text = f"{text[: found.start(1)]}\n{new}\n\n{text[found.end(1) :]}"
    return text
