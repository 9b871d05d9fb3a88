"""The scorecard's kept results and its page: prose, and tables between marks that a run replaces."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import xarray as xr

from bayesterm.studies.executor import Task, run_tasks

PAGE = Path(__file__).parents[2] / "docs" / "scorecard.md"
FOLDER = Path("results/scorecard")


def kept(part: str, key: str, function: Callable[..., xr.Dataset], *arguments: object) -> xr.Dataset:
    """The function's result, from the part's folder if an earlier run left it there."""
    (outcome,) = run_tasks({key: Task(function, arguments)}, FOLDER / part, executor=0).values()
    if outcome.result is None:
        raise SystemExit(f"{key} failed: {outcome.error}")
    return outcome.result.to_dataset()


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, ["---"] * len(headings), *rows))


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
