"""The 10-year term premium against published ones: the fits of benchmarks/expectations.py."""

from collections.abc import Mapping

from benchmarks import expectations
from benchmarks.scorecard.page import NOT_RUN, row_of, table, yes

_CASES = {
    "afns-correlated": "`afns-correlated`",
    "afns-correlated+surveys": "`afns-correlated` with surveys",
    "afns-correlated+macro": "`afns-correlated` with inflation",
    "shadow-afns+surveys": "`shadow-afns` with surveys",
    "a0-3": "`a0-3`",
    "a0-3+essential": '`a0-3`, `risk="essential"`',
}
HEADINGS = ["RMSE, Kim and Wright", "correlation", "RMSE, New York Fed", "correlation"]


def distances(row: Mapping[str, float]) -> list[str]:
    return [
        cell for source in ("kw", "acm") for cell in (f"{row[f'rmse_{source}']:.0f}", f"{row[f'corr_{source}']:.2f}")
    ]


def _cells(case: str, run: bool) -> list[object]:
    if not (row := row_of(expectations, case, run)):
        return [NOT_RUN]
    if not row["converged"]:
        return ["did not converge"]
    return [*distances(row), row["band"], yes(row["supported"]), row["cpu_s"]]


def tables(run: bool) -> dict[str, str]:
    rows = ([label, *_cells(case, run)] for case, label in _CASES.items())
    return {"premia": table(["model", *HEADINGS, "band", "supported", "CPU seconds"], rows)}
