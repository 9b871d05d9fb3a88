"""The specification checks in the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesterm.errors import DataError
from bayesterm.evaluation.checks import FLAG_BELOW, Checks, check, prior_sensitivity
from bayesterm.report.cells import significant
from bayesterm.report.figures.canvas import COLOURS, GREY, AxesLike, grid
from bayesterm.report.markup import Section, bullets, callout, figure, folded, table
from bayesterm.report.subject import Subject

_VALUES = ["observed", "replicated", "lower", "upper"]
FORMATS = dict.fromkeys(_VALUES, significant) | dict.fromkeys(["p_value", "prior", "likelihood"], "{:.3f}")
_REPLICATES = 200


def readable(statistics: pd.DataFrame) -> pd.DataFrame:
    """With each value in its unit."""
    scale = np.where(statistics["unit"] == "bp", 1e4, 1.0)
    return statistics.assign(**{name: scale * statistics[name] for name in _VALUES})


def score_bars(checks: Checks, axes: AxesLike = None) -> Axes:
    if checks.scores.empty:
        raise DataError(checks.notes[0])
    (ax,), groups = grid(height=2.4, axes=axes), checks.scores.index
    for group, colour in zip(groups.unique(), COLOURS, strict=False):
        ax.bar(1 + np.flatnonzero(groups == group), checks.scores[groups == group], color=colour, label=group)
    for level in (-2, 2):
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlabel="score", ylabel="t-ratio")
    ax.legend(ncols=3)
    return ax


def checks_of(subject: Subject) -> Checks:
    sensitivity = prior_sensitivity(subject.posterior, subject.idata, subject.entries)
    return check(subject.posterior, sensitivity, _REPLICATES, 0)


def checks_section(subject: Subject) -> Section:
    found = checks_of(subject)
    (verdict, *remarks), sensitivity = found.remarks, found.sensitivity
    pieces = [
        callout(verdict, "warning" if found.flagged else "good"),
        f"Each check compares the data with {_REPLICATES} panels drawn from the posterior. Its p-value is the share of "
        f"those that look as unusual as the data do, and one below {FLAG_BELOW} is flagged.",
        table(found.groups.drop(columns="flagged"), FORMATS, found.groups["flagged"]),
        bullets(remarks),
    ]
    if len(found.scores):
        caption = "The auxiliary model's scores: A for non-normality, psi for the mean and tau for the variance."
        pieces.append(figure(score_bars(found), caption))
    for name, rows in readable(found.statistics).groupby("check", sort=False):
        pieces.append(folded(str(name).capitalize(), table(rows.droplevel(0), FORMATS, rows["p_value"] < FLAG_BELOW)))
    pieces.append(folded("Prior sensitivity", table(sensitivity, FORMATS, sensitivity["diagnosis"] != "")))
    return Section("Specification checks", pieces)
