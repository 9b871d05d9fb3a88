"""The comparison of fits to the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesterm.evaluation.loo import ranking, unreliable_text
from bayesterm.report.figures.canvas import COLOURS, AxesLike, date_axis, grid, literal
from bayesterm.report.markup import Section, callout, figure, table

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

_COLUMNS = {"elpd": "score", "elpd_diff": "behind the best", "dse": "standard error", "weight": "stacking weight"}
FORMATS = dict.fromkeys(_COLUMNS.values(), "{:z,.1f}") | {"stacking weight": "{:z.2f}"}
_CLEAR = 4.0
"""A smaller difference in score is too small to choose by (Sivula, Magnusson and Vehtari)."""


@dataclass(frozen=True, eq=False)
class Ranking:
    """ArviZ's table with the best first; each fit's LOO result; and the names of those that did not converge."""

    table: pd.DataFrame
    results: "Mapping[str, ELPDData]"
    unconverged: Sequence[str]

    def among(self, names: Sequence[str]) -> pd.DataFrame:
        """The table for those fits alone."""
        return ranking({name: self.results[name] for name in names})


def readable_ranking(ranked: pd.DataFrame) -> pd.DataFrame:
    frame = ranked[list(_COLUMNS)].assign(elpd_diff=-ranked["elpd_diff"])
    return frame.rename(columns=_COLUMNS).rename_axis("fit")


def conclusion(ranked: pd.DataFrame) -> str:
    best, second = ranked.index[:2]
    lead, error = -ranked["elpd_diff"].iloc[1], ranked["dse"].iloc[1]
    by = f"by {lead:,.1f} with a standard error of {error:,.1f}"
    if lead > max(2 * error, _CLEAR):
        return f"{best} predicts best: it leads {second} {by}."
    return f"The data do not choose between {best} and {second}: {best} leads {by}."


def ranking_section(ranking: Ranking, title: str) -> Section:
    ranked = ranking.table
    if ranking.unconverged:
        verdict = callout(f"This comparison is no result: {', '.join(ranking.unconverged)} did not converge.", "bad")
    else:
        verdict = callout(conclusion(ranked), "note")
    method = (
        "The score sums the log density of each date's whole curve, predicted from all other dates (leave-one-out "
        "cross-validation). Higher is better. It measures how well a model fills a gap, and not how well it forecasts. "
        "The standard error takes the dates as independent, so it is too small where errors persist."
    )
    doubts = [f"{name}: {text}" for name, result in ranking.results.items() if (text := unreliable_text(result))]
    caption = (
        "Left: each score less the best, with two standard errors to either side. "
        "Right: that difference as it builds up over the dates. A falling line marks a period that favours the best."
    )
    shown = table(readable_ranking(ranked), FORMATS, ranked.index.isin(ranking.unconverged))
    return Section(title, [verdict, method, shown, figure(score_differences(ranking), caption), *map(callout, doubts)])


def score_differences(ranking: Ranking, axes: AxesLike = None) -> np.ndarray:
    ranked = ranking.table
    left, right = axes = grid(2, 2, max(2.6, 0.8 + 0.25 * len(ranked)), axes)
    best = ranking.results[ranked.index[0]].elpd_i
    for place, (name, row) in enumerate(ranked.iterrows()):
        colour, dashes = COLOURS[place % len(COLOURS)], ("-", "--", ":")[place // len(COLOURS) % 3]
        left.errorbar(row["elpd_diff"], -place, xerr=2 * row["dse"], fmt="o", color=colour, capsize=3)
        running = np.cumsum(ranking.results[str(name)].elpd_i.values - best.values)
        right.plot(best["date"].values, running, dashes, color=colour, linewidth=1.2)
    labels = [literal(name if len(name) <= 30 else f"…{name[-29:]}") for name in ranked.index]
    left.set_yticks(-np.arange(len(ranked)), labels)
    left.axvline(0, color="black", linewidth=0.5)
    left.set(xlabel="Score less the best", ylim=(0.5 - len(ranked), 0.5))
    right.set_ylabel("Running difference")
    date_axis(right)
    return axes
