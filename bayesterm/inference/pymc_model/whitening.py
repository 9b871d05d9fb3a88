"""The transforms that let PyMC's own samplers work in coordinates that a search and a pilot have made standard normal.

The map is joint: each variable's transform reads the unconstrained values of all the others. It is tuned when a model's
transformed density is first needed, so building, drawing and simulating the model do not wait for it.
"""

import gc
import weakref
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.core import BaseModel
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from bayesterm.errors import SettingError
from bayesterm.inference.build import substitute
from bayesterm.inference.pymc_model import record
from bayesterm.inference.pymc_model.reading import Found, find_submodels, joint_density
from bayesterm.inference.pymc_model.submodel import STATE, Graph
from bayesterm.inference.pymc_model.variables import SUPPORT_POINT, Variable
from bayesterm.inference.sampler.maps.transport import learn
from bayesterm.inference.sampler.sampling import standardised
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.sampler.target import Joint
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.interpreter.program_op import ProgramOp, in_one_op
from bayesterm.numerics.types import Tensor

_TUNING = Settings(chains=2, tune=800, seed=0)
_NARROW = 1 / 6
"""The standard deviation of a spare direction, on which nothing depends. It holds the steps of NUTS to about 0.23.

`bt.sample` sets such a limit outright. At PyMC's defaults the steps would grow past 0.5, and diverge in the tails. The
direction is spread evenly over the coordinates, so that a diagonal mass matrix cannot widen it."""

_MODELS: weakref.WeakKeyDictionary[Tensor, weakref.ref[pm.Model]] = weakref.WeakKeyDictionary()


class Whitened(Transform):
    """One variable's part of the map. A parameter's value has an entry for each free one, and a spare entry."""

    name = "whitened"

    def __init__(self, op: Variable) -> None:
        self.op = op
        if op.variable == STATE:
            self.shape = op.shape[::-1]
        else:
            self.shape = (int(op.submodel.parameters[op.variable]._free(op.submodel.coords).sum()) + 1,)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Chains start at the map's centre. One variable alone has no inverse, so any other value gives NaN."""
        if isinstance(value, Constant):
            raise SettingError(
                f"{self.op.variable} takes no initial value: the chains start at the mode that a search finds."
            )
        return pt.constant(np.full(self.shape, 0.0 if value.name == SUPPORT_POINT else np.nan))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if not (model := _model_of(value)):  # an initial point, for which any plausible value will do
            return self.op(*inputs)
        return _Map.of(model).outputs()[1 + _ours(model).index(model.values_to_rvs[value])]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """The first variable carries the Jacobian of the whole map."""
        model = _model_of(value)
        if not model or model.values_to_rvs[value] is not _ours(model)[0]:
            return pt.zeros(())
        tuned = _Map.of(model)
        for one in tuned.found:
            record.update(model, one, tuned.rivals)
        return tuned.outputs()[0]


def _ours(model: pm.Model) -> list[Tensor]:
    return [rv for rv in model.free_RVs if isinstance(rv.owner.op, Variable)]


def _model_of(value: Tensor) -> pm.Model | None:
    """The model in which this is an unconstrained value.

    PyMC does not tell a transform its model, and `pm.do` and `copy` make models that share the transforms but have
    values of their own. So this looks among the live models, each of which refers to its class.
    """
    if value.owner or isinstance(value, Constant):
        return None
    if value not in _MODELS or not _MODELS[value]():
        classes = [BaseModel]
        for known in classes:
            classes += known.__subclasses__()
        for model in gc.get_referrers(*classes):
            if type(model) in classes and value in vars(model).get("values_to_rvs", ()):
                _MODELS.update(dict.fromkeys(model.root.value_vars, weakref.ref(model.root)))
    return _MODELS[value]() if value in _MODELS else None


class _Map:
    """From the unconstrained values to our variables, tuned on the submodels and on what their priors depend on."""

    def __init__(self, model: pm.Model, found: Sequence[Found]) -> None:
        self.model, self.found, self.variables = model, found, _ours(model)
        if others := [rv for rv in self.variables if not isinstance(model.rvs_to_transforms[rv], Whitened)]:
            raise SettingError(f"The transform of {others[0].name} was changed. Keep all of a build's, or remove all.")
        joint = joint_density(model, found, whole=False, linearised=False)
        if not (count := joint.targets[-1].places.stop):
            raise SettingError("No parameter of the build is a variable of its own. Use bt.sample for this model.")
        self.joint, self.transport, rows, self.rivals = standardised(joint, _TUNING)
        if count < joint.size:  # the user's variables keep PyMC's transforms
            self.transport = learn(rows[:, :count], self.joint.gradients(rows)[:, :count])
        self.anchors = [target.anchors for target in self.joint.targets]
        values = [model.rvs_to_values[model[name]] for name in joint.additions.variables]
        start = model.initial_point(random_seed=0) if values else {}
        self.users = {value: start[value.name].shape for value in values if value.dtype.startswith("float")}
        self.op = ProgramOp(self._graph)

    @classmethod
    def of(cls, model: pm.Model) -> "_Map":
        """The model keeps its map until a submodel is added, or data that the priors read are changed."""
        quotes = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, Variable)]
        data = [node for node in ancestors(quotes) if isinstance(node, SharedVariable) and node in model.data_vars]
        key = [rv.name for rv in quotes], [node.get_value().tobytes() for node in data]
        if vars(model).get("_bayesterm_map", [None])[0] != key:
            model._bayesterm_map = key, cls(model, find_submodels(model))
        return model._bayesterm_map[1]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "joint"}

    @cached_property
    def joint(self) -> Joint:
        """After unpickling."""
        joint = joint_density(self.model, self.found, whole=False, linearised=False)
        targets = list(joint.targets)
        for i, anchors in enumerate(self.anchors):
            for anchor in anchors:
                targets[i] = targets[i].anchored(*anchor)
        return joint.with_targets(targets)

    def outputs(self) -> list[Tensor]:
        """The log Jacobian, and each of `variables`."""
        return in_one_op(self.op, [*(self.model.rvs_to_values[rv] for rv in self.variables), *self.users])

    def _graph(self) -> Graph:
        joint, count = self.joint, len(self.transport.centre)
        inputs = {rv: symbol(rv.name, self.model.rvs_to_transforms[rv].shape) for rv in self.variables}
        users = [symbol(value.name, shape) for value, shape in self.users.items()]
        outputs, log_jacobian, given = {rv: joint.variables.get(rv.name) for rv in inputs}, pt.zeros(()), {}
        for one, target in zip(self.found, joint.targets, strict=True):
            log_jacobian += target.coordinates.log_density - target.coordinates.log_prior
            if STATE in one.free:
                states, log_volume = target.on_point(*target.space.states_from_noise(target.noise))
                outputs[one.free[STATE]], given[target.noise] = states.T, inputs[one.free[STATE]]
                log_jacobian += log_volume

        # Householder's reflection swaps the last axis with the diagonal, along which the narrow direction then lies.
        white = pt.concatenate([value for rv, value in inputs.items() if rv.owner.op.variable != STATE])
        size = white.type.shape[0]
        mirror = np.eye(size)[-1] - size**-0.5
        white -= pt.dot(mirror, white) * (2 * mirror / (mirror @ mirror))
        point, log_volume = self.transport.forward(white[None, :count], pt)
        log_jacobian += log_volume[0] - ((white[count:-1] ** 2).sum() + (white[-1] / _NARROW) ** 2) / 2
        given[joint.point] = pt.concatenate([point[0], *(value.ravel() for value in users)])
        return [*inputs.values(), *users], substitute([log_jacobian, *outputs.values()], given)
