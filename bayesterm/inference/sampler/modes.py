"""The first stage of sampling: the posterior's modes, and points around the one with the most mass."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.build import substitute
from bayesterm.inference.rivals import Rival
from bayesterm.inference.sampler.retries import Allowance
from bayesterm.inference.sampler.search import Mode, climb, curvature, find_modes
from bayesterm.inference.sampler.starts import JointStarts, usual_count
from bayesterm.inference.sampler.target import Joint
from bayesterm.inference.statespace.pricing_error import without_artefacts
from bayesterm.numerics.ascent import ascend
from bayesterm.numerics.interpreter.program import Objective, Program
from bayesterm.numerics.types import Array, Tensor

_NEGLIGIBLE = 30  # in log density below the highest mode: no width makes up for that
_ROUNDS_AFTER_ANCHORING = 5  # of a climb that begins near its top
_CANDIDATES = 40  # draws from Laplace's approximation, among which the chains begin
_DEEPEST_START = 3  # in log density a coordinate below the mode, where a normal's typical draw has a half
_LEAST_CURVATURE = 0.1  # so that measuring it again stretches no axis more than about threefold


def search(
    joint: Joint, starts: int, allowance: Allowance, rng: np.random.Generator
) -> tuple[Joint, Mode, list[Rival], Array]:
    """The density anchored at the mode with the most mass, that mode, its rivals, and rows to start from.

    With the noise held at random signs, the whitened density is close to the marginal density of the parameters.
    """
    joint = replace(joint, searching=bool(len(joint.additions.held)))
    noise = rng.choice([-1.0, 1.0], joint.noise_size)
    held_noise = joint.split(np.r_[np.zeros(joint.size), noise])[1:]
    best, *others = modes = _modes(joint, held_noise, starts, allowance, rng)
    total = np.logaddexp.reduce([mode.log_mass for mode in modes])
    rivals = [Rival(float(np.exp(mode.log_mass - total)), _parameters(joint, mode)) for mode in others]
    joint, best = _anchored(joint, _centred(joint, best), held_noise)

    objective = joint.program.objective(*held_noise)
    around = best.point + rng.standard_normal((_CANDIDATES, joint.size)) @ best.root.T
    near = [point for point in around if objective(point)[0] > best.value - _DEEPEST_START * joint.size]
    rows = np.array([np.r_[point, noise] for point in near or [best.point]])
    return replace(joint, searching=False) if joint.searching else joint, best, rivals, rows


def _modes(joint: Joint, noise: list[Array], starts: int, allowance: Allowance, rng: np.random.Generator) -> list[Mode]:
    """In order of mass. A model that has a quick stand-in for its likelihood is searched on that."""
    spaces = [target.space for target in joint.targets]
    program = _stand_in(joint, [space.linearised_loglik for space in spaces]) or joint.program
    make = allowance.counting(partial(program.objective, *noise))
    count = starts or max(map(usual_count, spaces))
    first_round = 0 if starts else max(space.declaration.starts for space in spaces)
    guesses = JointStarts(joint)
    found = find_modes(make, guesses.fresh, guesses.redraw_errors, count, rng, first_round)
    for target in joint.targets:
        found = without_artefacts(target.space, found, target.values)
    modes = [_polished(make(), mode) for mode in found if mode.value > found[0].value - _NEGLIGIBLE]
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _parameters(joint: Joint, mode: Mode) -> dict[str, object]:
    values = ((target.prefix, target.values(mode.point[None])) for target in joint.targets)
    return {prefix + name: value[0].tolist() for prefix, named in values for name, value in named.items()}


def _stand_in(joint: Joint, likelihoods: list[Tensor | None], point: Tensor | None = None) -> Program | None:
    """The density with those in place of the targets' own likelihoods, if there are any.

    `point` is a graph on `joint.point` that takes its place.
    """
    if all(likelihood is None for likelihood in likelihoods):
        return None
    pairs = zip(joint.targets, likelihoods, strict=True)
    density = joint.total(target.log_density if other is None else target.posterior(other) for target, other in pairs)
    graphs = [density] if point is None else substitute([density], {joint.point: point})
    return Program([joint.point, *joint.noises], graphs)


def _centred(joint: Joint, mode: Mode) -> Mode:
    """The mode of a stand-in, moved amid the posterior's mass if a space can say where that lies."""
    densities = [target.space.centred_density(target.noise) for target in joint.targets]
    if not (program := _stand_in(joint, densities, mode.point + pt.dot(mode.root, joint.point))):
        return mode
    top = ascend(program.objective(), np.zeros(joint.size + joint.noise_size))
    return replace(mode, point=mode.point + mode.root @ top[: joint.size])


def _anchored(joint: Joint, mode: Mode, noise: list[Array]) -> tuple[Joint, Mode]:
    """Anchor the approximations at the mode and climb again, until the mode stays where it is."""
    for _ in range(max(target.treatment.anchorings for target in joint.targets)):
        anchored = joint.with_targets(target.anchored(mode.point) for target in joint.targets)
        if anchored is joint:
            break
        joint, before = anchored, mode
        objective = joint.program.objective(*noise)
        mode = _polished(objective, climb(objective, mode.point, _ROUNDS_AFTER_ANCHORING, mode.root) or mode)
        if mode.is_near(before):
            break
    return joint, mode


def _polished(objective: Objective, mode: Mode) -> Mode:
    """The mode with its curvature measured where the climb ended."""
    values, vectors = np.linalg.eigh(curvature(objective, mode.point, mode.root))
    return Mode(mode.point, mode.value, mode.root @ vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)))
