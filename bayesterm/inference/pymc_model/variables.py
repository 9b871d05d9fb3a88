"""The random variables of a submodel as PyTensor Ops, each with a draw and a log density.

PyTensor compiles neither: a draw calls back into Python, and the states' and quotes' densities run on the interpreter.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import MeasurableOp, _logprob
from pytensor.graph import Apply
from pytensor.graph.op import OutputStorageType
from pytensor.graph.replace import clone_replace
from pytensor.link.numba.dispatch.basic import get_numba_type, register_funcify_and_cache_key
from pytensor.tensor.random.op import RNGConsumerOp

from bayesterm.errors import SettingError
from bayesterm.inference.build import substitute
from bayesterm.inference.priors.density import log_prior, margins, wall
from bayesterm.inference.priors.draws import Sampler, by_rejection, sampler
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.pymc_model.submodel import QUOTES, STATE, Submodel
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.interpreter.program_op import in_one_op
from bayesterm.numerics.types import Array, Tensor

type Key = str | Tensor
"""What an input is: the name of one of the submodel's variables, or the symbol of a prior's link."""

SUPPORT_POINT = "support point"
_BATCH = 64  # draws of a prior at a time: little more work than one, and usually enough for its restrictions


class Variable(MeasurableOp, RNGConsumerOp):
    """(generator, the inputs that `keys` name) -> (generator, draw). `name` is the law's, which PyMC prints."""

    default_output = 1

    def __init__(self, submodel: Submodel, variable: str, law: str, dims: Sequence[str], keys: Sequence[Key]) -> None:
        self.submodel, self.variable, self.dims, self.keys = submodel, variable, tuple(dims), tuple(keys)
        self.shape = tuple(len(submodel.coords[dim]) for dim in dims)
        self.name, self._print_name, self.ndim_supp = law, (law, rf"\operatorname{{{law}}}"), len(dims)

    def __getstate__(self) -> dict[str, object]:
        """Without the cached properties."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def make_node(self, rng: Any, *inputs: Tensor) -> Apply:
        return Apply(self, [rng, *inputs], [rng.type(), pt.tensor(shape=self.shape, dtype="float64")])

    def update(self, node: Apply) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}

    def infer_shape(self, node: Apply, shapes: object) -> list[object]:
        return [None, self.shape]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: OutputStorageType) -> None:
        outputs[0][0], outputs[1][0] = self.drawn(inputs)

    def drawn(self, inputs: Sequence[Any]) -> tuple[np.random.Generator, Array]:
        rng = deepcopy(inputs[0])
        with np.errstate(all="ignore"):  # a wide prior's tails may overflow
            return rng, np.array(self.draw(rng, self.named([np.asarray(value) for value in inputs])), order="C")

    def named[T](self, inputs: Sequence[T]) -> dict[Key, T]:
        return dict(zip(self.keys, inputs[1:], strict=True))

    def dist_params(self, node: Apply) -> list[Tensor]:
        """What PyMC prints as the law's arguments."""
        return node.inputs[1:]

    def draw(self, rng: np.random.Generator, given: Mapping[Key, Array]) -> Array:
        raise NotImplementedError

    def log_density(self, value: Tensor, given: Mapping[Key, Tensor]) -> Tensor:
        raise NotImplementedError


class ParameterVariable(Variable):
    """A parameter with its prior, cut to its support.

    The parameters that the model's restrictions tie together form a chain. Each is drawn given the `earlier` ones,
    by drawing it and the `later` ones until the restrictions hold. The last one's density is −∞ where they do not.
    `later` is None for a parameter outside the chain.
    """

    def __init__(
        self,
        submodel: Submodel,
        name: str,
        prior: Prior,
        earlier: Sequence[str] = (),
        later: Mapping[str, Prior] | None = None,
    ) -> None:
        self.prior, self.earlier, self.restricted = prior, earlier, later is not None
        self.priors, parameter = {name: prior, **(later or {})}, submodel.parameters[name]
        (low, high, _), (least, most) = limits(parameter, prior, submodel.coords), prior.bounds
        cut = (low > least).any() or (high < most).any() or not parameter._free(submodel.coords).all()
        law = prior.family or prior.name
        law = type(prior.variable.owner.op).__name__.removesuffix("RV") if law == "custom" else law
        law = f"Restricted{law}" if self.restricted or (cut and law != "LKJ") else law
        links = [link for one in self.priors.values() for link in one.links]
        super().__init__(submodel, name, law, parameter.dims, [*links, *earlier])

    def dist_params(self, node: Apply) -> list[Tensor]:
        given, variable = self.named(node.inputs), self.prior.variable
        if variable is None:
            arguments = [pt.constant(np.array(value)) for value in self.prior.arguments.values()]
        else:
            arguments = self._linked(list(variable.owner.op.dist_params(variable.owner)), given)
        return [*arguments, *(given[name] for name in self.earlier)]

    def _linked(self, graphs: list[Tensor], given: Mapping[Key, Tensor]) -> list[Tensor]:
        return clone_replace(graphs, {link: given[link] for link in self.prior.links})

    @cached_property
    def _samplers(self) -> dict[str, Sampler]:
        parameters, coords = self.submodel.parameters, self.submodel.coords
        return {name: sampler(parameters[name], prior, coords, _BATCH) for name, prior in self.priors.items()}

    @cached_property
    def _margins(self) -> Program | None:
        space, names = self.submodel.space, [*self.priors, *self.earlier]
        return Program([space.symbols[name] for name in names], [margins(space)]) if self.restricted else None

    def draw(self, rng: np.random.Generator, given: Mapping[Key, Array]) -> Array:
        known = {name: np.repeat(given[name][None], _BATCH, axis=0) for name in self.earlier}

        def batch() -> dict[str, Array]:
            return {name: draw(rng, given) for name, draw in self._samplers.items()} | known

        if not len(found := by_rejection(batch, self._margins, 1)[self.variable]):
            raise SettingError(
                f"The priors leave almost no value of {self.variable} that the model allows. Widen them."
            )
        return found[0]

    def log_density(self, value: Tensor, given: Mapping[Key, Tensor]) -> Tensor:
        parameter, coords = self.submodel.parameters[self.variable], self.submodel.coords
        low, high, _ = limits(parameter, self.prior, coords)
        stand_in = symbol(self.variable, self.shape)
        density = log_prior(parameter, self.prior, stand_in, coords)
        density += wall(((stand_in >= low) & (stand_in <= high)) | ~parameter._free(coords))
        inputs = {stand_in: value} | {link: given[link] for link in self.prior.links}
        if self.restricted and len(self.priors) == 1:
            symbols = self.submodel.space.symbols
            density += wall(margins(self.submodel.space) > 0)
            inputs |= {symbols[self.variable]: value} | {symbols[name]: given[name] for name in self.earlier}
        return substitute([density], inputs)[0]


class StateVariable(Variable):
    """The path of the states (date, factor) under P, from their stationary law."""

    def __init__(self, submodel: Submodel) -> None:
        names = [parameter.name for parameter in submodel.space.declaration.parameters]
        super().__init__(submodel, STATE, "Transition", ("date", "factor"), names)

    def draw(self, rng: np.random.Generator, given: Mapping[Key, Array]) -> Array:
        return self.submodel.simulator.states(given, rng)

    def log_density(self, value: Tensor, given: Mapping[Key, Tensor]) -> Tensor:
        return in_one_op(self.submodel.state_density, [*given.values(), value])[0]


class QuotesVariable(Variable):
    """The quotes (date, column), given the states or with those integrated out. A NaN has no density."""

    def __init__(self, submodel: Submodel) -> None:
        law, more = ("Measurement", [STATE]) if submodel.has_state else ("StateSpace", [])
        super().__init__(submodel, QUOTES, law, ("date", "column"), [*submodel.space.symbols, *more])

    def draw(self, rng: np.random.Generator, given: Mapping[Key, Array]) -> Array:
        simulator = self.submodel.simulator
        return simulator.quotes(given, given[STATE] if STATE in given else simulator.states(given, rng), rng)

    def log_density(self, value: Tensor, given: Mapping[Key, Tensor]) -> Tensor:
        return in_one_op(self.submodel.observing(value).quotes_density, list(given.values()))[0]


@_logprob.register(Variable)
def _log_density(op: Variable, values: Sequence[Tensor], *inputs: Tensor, **_: object) -> Tensor:
    return op.log_density(values[0], op.named(inputs))


@_support_point.register(Variable)
def _any_draw(op: Variable, variable: Tensor, *_: Tensor) -> Tensor:
    return variable.copy(SUPPORT_POINT)


@register_funcify_and_cache_key(Variable)
def _in_python(op: Variable, node: Apply, **_: object) -> tuple[Callable[..., object], None]:
    types, drawn = numba.types.Tuple([get_numba_type(output.type) for output in node.outputs]), op.drawn

    @numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def draw(*inputs: object) -> object:
        with numba.objmode(outputs=types):
            outputs = drawn(inputs)
        return outputs

    return draw, None
