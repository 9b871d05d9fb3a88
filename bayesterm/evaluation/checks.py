"""Posterior predictive checks (Gelman, Meng and Stern, 1996), and the posterior's sensitivity to its prior."""

import html
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bayesterm.console import printable_repr
from bayesterm.errors import DataError
from bayesterm.evaluation.auxiliary import LEAST_DATES, Auxiliary
from bayesterm.evaluation.discrepancies import GROUPS, History, Layout, Statistic
from bayesterm.forecast.observables import Draws, Observable
from bayesterm.inference.entries import Entry
from bayesterm.inference.posterior import Posterior
from bayesterm.numerics.indices import blocks
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.quotes import model_quotes

FLAG_BELOW, SENSITIVE_ABOVE, _LEAST_DATES = 0.01, 0.05, 20
_LEAST_FOUND, _LEAST_DRAWS = 0.99, 1000
AUXILIARY = "auxiliary scores"
_AUXILIARY_GROUPS = {"A": "non-normality", "psi": "conditional mean", "tau": "conditional variance"}
_NEAR_NORMAL: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "plain": lambda x: x,
    "heavy": lambda x: np.arcsinh((x - np.median(x[1])) / np.subtract(*np.quantile(x[1], [0.75, 0.25]))),
    "positive": np.log,
    "correlation": lambda x: np.arctanh(np.clip(x, -1 + 1e-12, 1 - 1e-12)),
    "share": lambda x: np.arctanh(np.sqrt(np.clip(x, 0, 1 - 1e-12))),
    "chi-square": np.log1p,
}


@printable_repr
@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """What `Fit.check` found. A check is flagged if its p-value is below 0.01.

    Attributes
    ----------
    groups
        By check, its `p_value`, whether it is `flagged`, and its `worst` statistic.
    statistics
        By check, statistic and what it is of, in decimals: the median for the data (`observed`) and for the
        `replicated` panels, the latter's central 90%, and a `p_value`, which is one-sided for a test statistic.
    scores
        The t-ratio of each score of the auxiliary model, by group.
    sensitivity
        By parameter, its power-scaling sensitivity to the `prior` and to the `likelihood`, with a `diagnosis`.
    notes
        What was left out, and why.

    Examples
    --------
    >>> fit.check(200).groups.columns.tolist()
    ['p_value', 'flagged', 'worst']
    """

    groups: pd.DataFrame
    statistics: pd.DataFrame
    scores: pd.Series
    sensitivity: pd.DataFrame
    notes: list[str]

    @property
    def flagged(self) -> list[str]:
        """The checks that the model fails."""
        return self.groups.index[self.groups["flagged"]].tolist()

    @property
    def remarks(self) -> list[str]:
        """The findings in sentences."""
        failed = f"The model fails {len(self.flagged)} of {len(self.groups)} checks: {', '.join(self.flagged)}."
        lines = [failed if self.flagged else f"The model passes all {len(self.groups)} checks."]
        for diagnosis, rows in self.sensitivity.groupby("diagnosis"):
            names = dict.fromkeys(label.split("[")[0] for label in rows.index)
            lines += [f"Sensitive to the prior ({diagnosis}): {', '.join(names)}."] if diagnosis else []
        return lines + self.notes

    def __repr__(self) -> str:
        return "\n".join([self.groups.to_string(float_format="{:.3f}".format), *self.remarks])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self.remarks)
        return f"<div>{self.groups.to_html(float_format='{:.3f}'.format)}{lines}</div>"


def check(posterior: Posterior, sensitivity: pd.DataFrame, replicates: int, seed: int) -> Checks:
    """Each replicate is a panel drawn under one posterior draw, from its first state and with the data's gaps.

    A statistic that needs states has that draw's states for the data, and the true ones for the replicate.
    """
    if posterior.space.dates < _LEAST_DATES:
        raise DataError(f"The checks need at least {_LEAST_DATES} dates, and the fit has {posterior.space.dates}.")
    layout = Layout(posterior.panel, posterior.space.declaration.factors, posterior.space.errors.autocorrelated)
    pairs = defaultdict(list)
    series, ratios, notes = posterior.panel.values[:, layout.anchors], [], []
    if auxiliary := Auxiliary.around(series):
        point = auxiliary.estimate(series)
        ratios.append(auxiliary.t_ratios(point, series[None]))
    else:
        notes.append(f"The auxiliary model is left out: it needs {LEAST_DATES} complete dates of rates that vary.")
    with np.errstate(all="ignore"):
        for data, replicate in _histories(posterior, layout, replicates, np.random.default_rng([seed, 0, 4])):
            for group, statistics in GROUPS.items():
                for one, other in zip(statistics(data), statistics(replicate), strict=True):
                    pairs[group, one.name, one.of, one.scale, one.unit].append([one.values, other.values])
            if auxiliary:
                ratios.append(auxiliary.t_ratios(point, replicate.quotes[..., layout.anchors]))
        found = [
            (group, Statistic(name, of, np.hstack(parts), scale, unit))
            for (group, name, of, scale, unit), parts in pairs.items()
        ]
        scores = pd.Series(dtype=float)
        if auxiliary:
            scores, distances = _score_distances(np.concatenate(ratios), auxiliary.groups)
            found += [(AUXILIARY, statistic) for statistic in distances]
        return Checks(*_tables(found), scores, sensitivity, notes + _doubts_on(sensitivity, posterior))


def _histories(posterior: Posterior, layout: Layout, count: int, rng: np.random.Generator) -> Iterator[list[History]]:
    """For some draws at a time: the data, and their replicates."""
    space, panel, draws = posterior.space, posterior.panel, np.arange(count) * len(posterior) // count
    anchors, n = [panel.columns[j] for j in layout.anchors], space.factors
    dynamics = posterior.model_draws_on().dynamics

    def graph(states: Tensor, dates: int) -> Tensor:
        law, before = space.law(space.steps), space.earlier(states)
        later = space.law(np.full(dates, layout.lead * np.median(panel.steps))).conditional_mean(states)
        variance = law.conditional_covariance(before)[np.arange(n), np.arange(n)]
        return pt.concatenate(
            [states - law.conditional_mean(before), variance, model_quotes(dynamics, anchors, later, dates)]
        )

    moments = Observable(posterior.model_draws, graph)

    def history(values: Draws, quotes: np.ndarray, states: np.ndarray, fitted: np.ndarray) -> History:
        surprise, variance, expected = np.split(moments(values, states), [n, 2 * n], axis=-1)
        return History(layout, quotes, fitted, states, surprise[:, 1:], variance[:, 1:], expected)

    for block in blocks(count, space.dates * max(len(panel.columns), 36), 4_000_000):
        model_draws, states = posterior.model_draws.take(draws[block]), posterior.states(draws=draws[block])
        made, quotes = space.simulate(model_draws.values, rng, states[:, 0])
        pairs = ((np.broadcast_to(panel.values, quotes.shape), states), (quotes + 0 * panel.values, made))
        yield [history(model_draws.values, observed, path, space.quotes(model_draws, path)) for observed, path in pairs]


def _score_distances(ratios: np.ndarray, groups: np.ndarray) -> tuple[pd.Series, list[Statistic]]:
    """From t-ratios whose first row is the data's: how far the data lie from the replicates, by score and by group.

    A group's statistic is the squared Mahalanobis distance, with the data counted as one more replicate.
    """
    ratios = ratios[np.isfinite(ratios).all(axis=1)]
    centred, statistics = ratios - ratios.mean(axis=0), []
    for group, meaning in _AUXILIARY_GROUPS.items():
        distances = len(ratios) * (np.linalg.qr(centred[:, groups == group])[0] ** 2).sum(axis=1)
        pair = np.array(np.broadcast_arrays(distances[0], distances[1:]))
        statistics.append(Statistic(f"distance of the {group} scores", meaning, pair, "chi-square"))
    scores = (ratios[1:].mean(axis=0) - ratios[0]) / ratios[1:].std(axis=0)
    return pd.Series(scores, pd.Index(groups, name="group"), name="t_ratio"), statistics


def _share(beyond: np.ndarray) -> float:
    return float((beyond.sum() + 1) / (len(beyond) + 1))


def _tables(found: Sequence[tuple[str, Statistic]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A check's own statistic is the largest of its standardised ones, so its p-value allows for their number."""
    rows, distances = {}, defaultdict(dict)  # type: ignore[var-annotated]
    for group, (name, of, pair, scale, unit) in found:
        valid = np.isfinite(pair).all(axis=0)
        if valid.mean() < 0.5 or not np.ptp(pair[1, valid]) > 1e-12:
            continue
        (data, replicated), one_sided = pair[:, valid], scale == "chi-square"
        above, below = _share(replicated >= data), _share(replicated <= data)
        p_value = above if one_sided else min(2 * above, 2 * below, 1.0)
        rows[group, name, of] = np.median(data), *np.quantile(replicated, [0.5, 0.05, 0.95]), p_value, unit
        normal, z = _NEAR_NORMAL[scale](pair[:, valid]), np.zeros(pair.shape)
        z[:, valid] = np.nan_to_num((normal - normal[1].mean()) / normal[1].std())
        distances[group][f"{name}: {of}"] = z if one_sided else np.abs(z)
    groups = {}
    for group, by_name in distances.items():
        z = np.array(list(by_name.values()))
        p_value = _share(z[:, 1].max(axis=0) >= z[:, 0].max(axis=0))
        groups[group] = p_value, p_value < FLAG_BELOW, list(by_name)[z[:, 0].mean(axis=1).argmax()]
    index = pd.MultiIndex.from_tuples(list(rows), names=["check", "statistic", "of"])
    return (
        pd.DataFrame.from_dict(groups, "index", columns=["p_value", "flagged", "worst"]).rename_axis("check"),
        pd.DataFrame(list(rows.values()), index, ["observed", "replicated", "lower", "upper", "p_value", "unit"]),
    )


def joint_log_likelihood(posterior: Posterior) -> xr.Dataset:
    """`quotes` (chain, draw): log p(panel | parameters), or the Gaussian quasi-likelihood if it has no closed form.

    A quasi-likelihood can fail under some draws. Under a few of them its median stands in, and otherwise it is NaN.
    """
    space, treatment = posterior.space, posterior.treatment
    graph = treatment.log_likelihood(space, pt.zeros(0)) if posterior.integrates_states else space.loglik
    (loglik,) = posterior.model_draws.evaluate([graph])
    found = np.isfinite(loglik)
    stand_in = np.median(loglik[found]) if found.mean() >= _LEAST_FOUND else np.nan
    return posterior.labelled(np.where(found, loglik, stand_in), "quotes").to_dataset()


def prior_sensitivity(posterior: Posterior, idata: xr.DataTree, entries: Sequence[Entry]) -> pd.DataFrame:
    """ArviZ's power scaling (Kallioinen and others, 2024) of the priors, and of the likelihood without the states.

    The likelihood is the Gaussian quasi-likelihood where the exact one has no closed form.
    """
    free = [entry for entry in entries if not entry.fixed]
    draws = np.array([entry.of(posterior.values) for entry in free]).T
    parameters = posterior.labelled(draws, "value", parameter=[entry.label for entry in free]).to_dataset()
    terms = idata.children["log_prior"].dataset.data_vars.values()
    log_prior = np.sum([term.values for term in terms if "draw" in term.dims], axis=0)
    logs = {"prior": log_prior, "likelihood": joint_log_likelihood(posterior)["quotes"].values}
    table = pd.DataFrame({name: _power_scaled(parameters, values) for name, values in logs.items()})
    prior, likelihood = table.to_numpy().T >= SENSITIVE_ABOVE
    cause = np.where(likelihood, "the data may conflict with it", "the data say little")
    return table.assign(diagnosis=np.where(prior, np.where(table["likelihood"].isna(), "cause unknown", cause), ""))


def _power_scaled(parameters: xr.Dataset, logs: np.ndarray) -> pd.Series:
    """The sensitivities to a density of those logarithms (chain, draw). A flat one has none, and a failed one NaN."""
    import arviz_stats

    if not np.isfinite(logs).all() or np.ptp(logs) < 1e-9:
        return pd.Series(0.0 if np.isfinite(logs).all() else np.nan, parameters["parameter"].to_index())
    data = xr.DataTree.from_dict({"posterior": parameters, "log_prior": xr.Dataset({"all": (("chain", "draw"), logs)})})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")  # inside ArviZ
        return arviz_stats.psense(data, group="prior")["value"].to_series()


def _doubts_on(sensitivity: pd.DataFrame, posterior: Posterior) -> list[str]:
    """What the sensitivities are worth, where that is less than usual."""
    if failed := [name for name in ("prior", "likelihood") if sensitivity[name].isna().any()]:
        return [f"The sensitivity to the {' and '.join(failed)} is not measured: some draws have no finite density."]
    doubts = []
    if not posterior.integrates_states and not posterior.space.exact:
        doubts.append("The sensitivity to the likelihood is that to a Gaussian quasi-likelihood, so it is rough.")
    if len(posterior) < _LEAST_DRAWS:
        doubts.append(f"With under {_LEAST_DRAWS:,} draws, chance alone can make a parameter look sensitive.")
    return doubts
