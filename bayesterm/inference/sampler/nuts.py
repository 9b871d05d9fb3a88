"""One run of nutpie's NUTS (Hoffman and Gelman, 2014) on a lowered log density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compiled_pyfunc import from_pyfunc

from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.threads import cores

STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp", "mean_tree_accept")

TRAJECTORY = 3.5  # a standard normal turns back after a time of π, and this leaves room for the steps' jitter
STEPS = TRAJECTORY / (2.0 ** np.arange(3, 10) - 1)  # the shortest that get there in a whole tree of 7, 15, ... 511


@dataclass(frozen=True, eq=False)
class Run:
    """`points` (chains, draws, size) and the sampler's statistics (chains, draws), after tuning."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]
    interrupted: bool

    @classmethod
    def of(cls, chains: Sequence[tuple[np.ndarray, dict[str, np.ndarray]]], interrupted: bool) -> "Run":
        """From each chain's points and statistics, all cut to the length of the shortest.

        No chain is left out, since the slowest may be the one that has found another part of the posterior. Only after
        Ctrl-C, when some have not begun, is the largest block of chains × draws kept. Such a run never converges.
        """
        lengths = np.array([len(points) for points, _ in chains])
        length = min(lengths, default=0)
        if interrupted:
            length = max(lengths, key=lambda length: length * (lengths >= length).sum(), default=0)
        if not length:
            raise KeyboardInterrupt
        chains = [chain for chain, long_enough in zip(chains, lengths >= length, strict=True) if long_enough]
        statistics = {name: np.stack([chain[name][:length] for _, chain in chains]) for name in chains[0][1]}
        return cls(np.stack([points[:length] for points, _ in chains]), statistics, interrupted)

    @property
    def rows(self) -> np.ndarray:
        return self.points.reshape(-1, self.points.shape[-1])

    def thinned(self, every: int) -> "Run":
        """Every so many draws. Each counts the divergences and steps since the last one, so none is lost."""
        if every == 1:
            return self
        kept = np.arange(0, self.points.shape[1], every)
        statistics = {name: values[:, kept] for name, values in self.statistics.items()}
        statistics["diverging"] = np.logical_or.reduceat(self.statistics["diverging"], kept, axis=1)
        statistics["n_steps"] = np.add.reduceat(self.statistics["n_steps"], kept, axis=1)
        return Run(self.points[:, kept], statistics, self.interrupted)

    def followed_by(self, other: "Run") -> "Run":
        statistics = {name: np.c_[self.statistics[name], other.statistics[name]] for name in STATISTICS}
        return Run(np.concatenate([self.points, other.points], axis=1), statistics, other.interrupted)


def run(
    make_objective: Callable[[], Objective],
    starts: np.ndarray,
    seed: int,
    *,
    draws: int,
    tune: int,
    chains: int,
    progress: bool,
    **options: Any,
) -> Run:
    """Each chain begins at a random row of `starts`. Ctrl-C keeps the largest block of chains × draws made so far.

    The integrator follows a standard normal exactly and corrects for the rest (Shahbaba and others, 2014). Whitened
    states are nearly that, so the steps need not shrink as dates are added.
    """
    size = starts.shape[1]
    model = from_pyfunc(
        size,
        make_objective,
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda chain_seed: starts[chain_seed % len(starts)].copy(),
    )
    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "cores": min(chains, cores())}
    settings["exact_normal_trajectory"] = True
    trace = nutpie.sample(model, progress_bar=progress, return_raw_trace=True, **settings, **options)
    made = []
    for points, statistics in zip(*trace.get_arrow_trace(), strict=True):
        kept = ~statistics.column("tuning").to_numpy()
        flat = _column(points, "point")
        made.append((flat.reshape(-1, size)[kept], {name: _column(statistics, name)[kept] for name in STATISTICS}))
    return Run.of(made, sum(len(points) for points, _ in made) < draws * chains)


def _column(batch: pyarrow.RecordBatch, name: str) -> np.ndarray:
    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
