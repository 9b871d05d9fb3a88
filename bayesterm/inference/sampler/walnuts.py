"""NUTS whose steps are halved wherever the posterior is too steep for them: WALNUTS (Bou-Rabee and others, 2026).

A step is taken in 1, 2, 4, ... parts, the fewest that keep its error in energy small. If the way back would take fewer,
the step cannot be reversed and ends the trajectory. So the draws are exact, and a steep edge or a funnel costs short
steps only where it is. The integrator follows a standard normal exactly, as in `nuts`.
"""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesterm.inference.sampler.nuts import Run
from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.threads import cores
from bayesterm.numerics.types import Array

_TOLERANCE = 1.0  # a step's error in energy, which changes its point's weight by at most a factor e
_DIVERGENT = 1000.0  # a trajectory's error in energy that counts as a divergence, as in nutpie
_MOST_HALVINGS = 7  # a step that fails in 128 parts has met a wall, and not a slope
_MOST_DEPTH = 8  # a whitened posterior turns long before 255 steps, so deeper trees would only cost time
_JITTER = 0.1  # of the step's length, so that trajectories do not resonate with the posterior's period
_LEAST_DRAWS = 4  # a chain makes these whatever they cost, since split R-hat needs them
_POLL_SECONDS = 0.2  # a wait without a timeout would not see Ctrl-C on every system


class _Point(NamedTuple):
    """`force` is the log density's gradient less a standard normal's."""

    position: Array
    momentum: Array
    force: Array
    logp: float
    energy: float


class _Tree(NamedTuple):
    """Its ends in the order in which they were reached, its draw, its log weight and the sum of its momenta."""

    first: _Point
    last: _Point
    draw: _Point
    log_weight: float
    momentum: Array


@dataclass
class _Tally:
    energy: float
    gradients: int = 0
    steps: int = 0
    accepted: float = 0.0
    diverged: bool = False
    halved: int = 0


def run(
    make_objective: Callable[[], Objective],
    starts: Sequence[Array],
    seed: int,
    *,
    draws: int,
    thin: int,
    step: float,
    most_gradients: float,
    progress: bool,
) -> Run:
    """A chain from each start, of `thin` transitions a draw. They end early when they have taken `most_gradients`.

    The chains that have not finished share what is left equally, in rounds, so that the threads do not decide where
    they end. `statistics["halved"]` is the share of a draw's steps that were taken in parts.
    """
    from rich.console import Console
    from rich.progress import Progress

    shown = Progress(console=Console(stderr=True, force_jupyter=False), disable=not progress, transient=True)
    stop, bar = threading.Event(), shown.add_task("Sampling", total=draws * len(starts))
    points = np.empty((len(starts), draws, len(starts[0])))
    generators = [np.random.default_rng([seed, place]) for place in range(len(starts))]
    rows: list[list[dict[str, float]]] = [[] for _ in starts]

    @np.errstate(over="ignore", invalid="ignore")  # such a step is halved, or diverges
    def carry_on(place: int, left: float) -> None:
        made, rng = rows[place], generators[place]
        chain = _Chain(make_objective(), points[place, len(made) - 1] if made else starts[place], rng)
        while len(made) < draws and not stop.is_set() and (left > 0 or len(made) < _LEAST_DRAWS):
            moves = [chain.move(step) for _ in range(thin)]
            points[place, len(made)], gradients = chain.point.position, sum(move["n_steps"] for move in moves)
            made.append(moves[-1] | {"diverging": any(move["diverging"] for move in moves), "n_steps": gradients})
            left -= gradients
            shown.advance(bar)

    unfinished, left = list(range(len(starts))), most_gradients
    with shown, ThreadPoolExecutor(cores()) as pool:
        try:
            while unfinished:
                tasks = [pool.submit(carry_on, place, left / len(unfinished)) for place in unfinished]
                while wait(tasks, _POLL_SECONDS).not_done:
                    pass
                for task in tasks:
                    task.result()
                left = most_gradients - sum(row["n_steps"] for made in rows for row in made)
                unfinished = [place for place in unfinished if left > 0 and len(rows[place]) < draws]
        except KeyboardInterrupt:
            stop.set()
    tables = [{name: np.array([row[name] for row in made]) for row in made[:1] for name in row} for made in rows]
    return Run.of([(points[place, : len(rows[place])], table) for place, table in enumerate(tables)], stop.is_set())


def _turned(one: _Point, other: _Point, momentum: Array) -> bool:
    return bool(one.momentum.dot(momentum) <= 0 or other.momentum.dot(momentum) <= 0)


class _Chain:
    """One Markov chain, at `position`."""

    def __init__(self, objective: Objective, position: Array, rng: np.random.Generator) -> None:
        self.objective, self.rng = objective, rng
        logp, gradient = objective(position)
        self.point = _Point(position, 0 * position, gradient + position, logp, -logp)

    def move(self, step: float) -> dict[str, float]:
        """One transition: a draw from a trajectory that doubles until it turns. Returns its statistics."""
        rng, here = self.rng, self.point
        momentum, step = rng.standard_normal(len(here.position)), step * rng.uniform(1 - _JITTER, 1 + _JITTER)
        here = here._replace(momentum=momentum, energy=float(momentum.dot(momentum)) / 2 - here.logp)
        tree, tally, depth, turned = _Tree(here, here, here, -here.energy, momentum), _Tally(here.energy), 0, False
        while depth < _MOST_DEPTH and not turned:
            if rng.random() < 0.5:
                tree, step = tree._replace(first=tree.last, last=tree.first), -step
            if (more := self._grow(tree.last, step, depth, tally)) is None:
                break
            (tree, turned), depth = self._joined(tree, more, onward=True), depth + 1
        self.point = tree.draw
        return {
            "diverging": tally.diverged,
            "depth": depth,
            "maxdepth_reached": depth == _MOST_DEPTH and not turned,
            "n_steps": tally.gradients,
            "step_size": abs(step),
            "energy": tree.draw.energy,
            "logp": tree.draw.logp,
            "mean_tree_accept": tally.accepted / tally.steps,
            "halved": tally.halved / tally.steps,
        }

    def _grow(self, start: _Point, step: float, depth: int, tally: _Tally) -> _Tree | None:
        """The next 2^depth points, unless they turn, diverge or cannot be reversed."""
        if not depth:
            point = self._step(start, step, tally)
            return point and _Tree(point, point, point, -point.energy, point.momentum)
        near = self._grow(start, step, depth - 1, tally)
        if near is None or (far := self._grow(near.last, step, depth - 1, tally)) is None:
            return None
        tree, turned = self._joined(near, far)
        return None if turned else tree

    def _joined(self, near: _Tree, far: _Tree, onward: bool = False) -> tuple[_Tree, bool]:
        """Both as one, and whether that has turned. Its draw is the far one's by weight, or more often if `onward`."""
        total = max(near.log_weight, far.log_weight) + math.log1p(math.exp(-abs(near.log_weight - far.log_weight)))
        moves = math.log1p(-self.rng.random()) < far.log_weight - (near.log_weight if onward else total)
        momentum = near.momentum + far.momentum
        turned = _turned(near.first, far.last, momentum) or (
            near.first is not near.last
            and (
                _turned(near.first, far.first, near.momentum + far.first.momentum)
                or _turned(near.last, far.last, far.momentum + near.last.momentum)
            )
        )
        return _Tree(near.first, far.last, far.draw if moves else near.draw, total, momentum), turned

    def _step(self, start: _Point, step: float, tally: _Tally) -> _Point | None:
        for halvings in range(_MOST_HALVINGS + 1):
            end = self._integrate(start, step, 2**halvings, tally)
            if abs(end.energy - start.energy) <= _TOLERANCE:
                break
        tally.steps += 1
        tally.halved += halvings > 0
        if not end.energy - tally.energy < _DIVERGENT:
            tally.diverged = True
            return None
        if halvings and any(
            abs(self._integrate(end, -step, 2**fewer, tally).energy - end.energy) <= _TOLERANCE
            for fewer in reversed(range(halvings))
        ):
            return None
        tally.accepted += math.exp(min(tally.energy - end.energy, 0))
        return end

    def _integrate(self, start: _Point, step: float, parts: int, tally: _Tally) -> _Point:
        """Steps of length h, each a half kick, a rotation and a half kick. The energy is NaN if they leave the model.

        kick:      p ← p + h/2·(∇log π(q) + q)
        rotation:  (q, p) ← (q·cos h + p·sin h, p·cos h − q·sin h), which is exact for a standard normal
        """
        (position, momentum, force, logp, _), size = start, step / parts
        cos, sin = math.cos(size), math.sin(size)
        for _ in range(parts):
            momentum = momentum + size / 2 * force
            position, momentum = cos * position + sin * momentum, cos * momentum - sin * position
            logp, gradient = self.objective(position)
            tally.gradients += 1
            if math.isnan(logp):
                break
            force = gradient + position
            momentum += size / 2 * force
        return _Point(position, momentum, force, logp, float(momentum.dot(momentum)) / 2 - logp)
