"""Priors in one form, whether they come as a PyMC `.dist()`, as a table from a specification, or as a fixed value."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Coords, Parameter, check_names
from bayesterm.numerics.types import Array, Tensor

# By distribution: its arguments, from the inputs of its PyMC random variable.
_ARGUMENTS: dict[str, Callable[..., dict[str, np.ndarray]]] = {
    "Beta": lambda a, b: {"alpha": a, "beta": b},
    "Cauchy": lambda a, b: {"alpha": a, "beta": b},
    "Exponential": lambda scale: {"lam": 1 / scale},
    "Gamma": lambda a, scale: {"alpha": a, "beta": 1 / scale},
    "HalfCauchy": lambda *given: {"beta": given[-1]},
    "HalfNormal": lambda _, sigma: {"sigma": sigma},
    "HalfStudentT": lambda nu, sigma: {"nu": nu, "sigma": sigma},
    "InverseGamma": lambda a, b: {"alpha": a, "beta": b},
    "Laplace": lambda mu, b: {"mu": mu, "b": b},
    "LogNormal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "Logistic": lambda mu, s: {"mu": mu, "s": s},
    "LogitNormal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "Normal": lambda mu, sigma: {"mu": mu, "sigma": sigma},
    "StudentT": lambda nu, mu, sigma: {"nu": nu, "mu": mu, "sigma": sigma},
    "Triangular": lambda low, c, high: {"lower": low, "c": c, "upper": high},
    "TruncatedNormal": lambda mu, sigma, low, high: {"mu": mu, "sigma": sigma, "lower": low, "upper": high},
    "Uniform": lambda low, high: {"lower": low, "upper": high},
    "Weibull": lambda a, b: {"alpha": a, "beta": b},
}
_CLASSES = {"InvGamma": "InverseGamma", "PyMCBeta": "Beta", "WeibullBeta": "Weibull"}
_POSITIVE = {"Exponential", "Gamma", "HalfCauchy", "HalfNormal", "HalfStudentT", "InverseGamma", "LogNormal", "Weibull"}
_BOUNDED_BY_ARGUMENTS = {"Triangular", "TruncatedNormal", "Uniform"}
_NOT_IN_PYMC = {"Pooled": ("least_scale", 1e-4), "LKJ": ("eta", 2.0)}
_RANGES = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0), "correlation": (-1.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Prior:
    """`form` is a fixed array, or {"dist": name, **arguments}. A distribution with no such form stays in `variable`.

    `links` maps each symbol in `variable` to the variable of the user's PyMC model that it stands for. If `given`,
    `variable` is no distribution but the parameter's value. `family` names a distribution whose support is known.
    """

    form: Any
    variable: Any = None
    links: Mapping[Tensor, Tensor] = field(default_factory=dict)
    given: bool = False
    family: str | None = None

    @property
    def fixed(self) -> bool:
        return isinstance(self.form, np.ndarray)

    @property
    def name(self) -> str:
        return "fixed" if self.fixed else self.form["dist"]

    @property
    def sampled(self) -> bool:
        """Whether the parameter is a random variable of its own."""
        return not (self.fixed or self.given)

    @property
    def known_support(self) -> bool:
        return self.name != "custom" or self.family is not None

    @property
    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in self.form.items() if key != "dist"}

    @property
    def bounds(self) -> tuple[Array | float, Array | float]:
        family = self.family or self.name
        if family in _POSITIVE or family == "Pooled":
            return _RANGES["positive"]
        if family in ("Beta", "LogitNormal"):
            return _RANGES["unit"]
        return np.array(self.form.get("lower", -np.inf)), np.array(self.form.get("upper", np.inf))

    def distribution(self, shape: tuple[int, ...]) -> Tensor:
        """A new PyMC `.dist()` of that shape."""
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        if self.name != "custom":
            return getattr(pm, self.name).dist(**self.arguments, shape=shape)
        if self.variable is None:
            raise SettingError(f"The prior {self.form['text']} cannot be stored in a file. Fit again from the model.")
        return change_dist_size(self.variable, shape[: len(shape) - self.variable.owner.op.ndim_supp])

    @classmethod
    def restored(cls, form: object) -> "Prior":
        """The inverse of `serialised`."""
        return cls(form if isinstance(form, dict) else np.array(form, dtype=float))

    def serialised(self) -> Any:
        return self.form.tolist() if self.fixed else self.form

    def __str__(self) -> str:
        if self.fixed:
            return f"fixed at {_short(self.form)}"
        if self.name == "custom":
            return self.form["text"]
        return f"{self.name}({', '.join(f'{key}={_short(value)}' for key, value in self.arguments.items())})"


def _short(value: Any) -> str:
    return f"{value:.4g}" if np.ndim(value) == 0 else f"[{', '.join(map(_short, value))}]"


def merge(
    parameters: Sequence[Parameter],
    coords: Coords,
    overrides: Mapping[str, object] | None,
    variables: Collection[Tensor] = (),
) -> dict[str, Prior]:
    """Every parameter's prior: the user's if there is one, else the default. It may refer to a model's `variables`."""
    if overrides is not None and not isinstance(overrides, Mapping):
        raise SettingError("priors must map parameter names to priors, such as {'decay': 0.73}.")
    overrides = overrides or {}
    check_names(overrides, [parameter.name for parameter in parameters])
    return {p.name: _read(p, coords, overrides.get(p.name, p.prior), set(variables)) for p in parameters}


def limits(parameter: Parameter, prior: Prior, coords: Coords) -> tuple[np.ndarray, np.ndarray, bool]:
    """The lower and upper limit of each entry, and whether the prior is narrower than the support."""
    supports, free = parameter._supports(coords), parameter._free(coords)
    ranges = np.array([_RANGES.get(support, _RANGES["real"]) for support in supports.ravel()])
    least, most = (bound.reshape(supports.shape) for bound in ranges.T)
    low, high = np.maximum(least, prior.bounds[0]), np.minimum(most, prior.bounds[1])
    return low, high, bool(((low > least) | (high < most))[free].any())


def _read(parameter: Parameter, coords: Coords, given: Any, variables: set[Tensor]) -> Prior:
    if isinstance(given, Prior):
        return given
    if hasattr(given, "owner"):
        prior = _from_variable(parameter, given, variables)
        if prior.given:
            return prior
    elif isinstance(given, Mapping):
        prior = Prior(_checked_table(parameter, dict(given)))
    else:
        return Prior(parameter._checked(given, coords))
    if (prior.name == "LKJ") != parameter.is_correlation or (prior.name == "Pooled" and parameter.name != "error_sd"):
        raise SettingError(
            f"{parameter.name} cannot have the prior {prior}. A correlation matrix takes {{'dist': 'LKJ', 'eta': 2}} "
            "or a fixed value, and only error_sd can be pooled."
        )
    shape = parameter._shape(coords)
    for key, value in prior.arguments.items():
        if prior.name != "custom" and (np.ndim(value) > len(shape) or np.shape(value) not in _fitting(shape)):
            raise SettingError(f"The prior of {parameter.name} has {key} of shape {np.shape(value)}; it needs {shape}.")
    low, high, _ = limits(parameter, prior, coords)
    if (low >= high)[parameter._free(coords)].any():
        raise SettingError(f"The prior {prior} leaves no value that {parameter.name} can take. Check its bounds.")
    return prior


def _fitting(shape: tuple[int, ...]) -> set[tuple[int, ...]]:
    return {(), shape, shape[-1:], (1,) * len(shape)}


def _checked_table(parameter: Parameter, table: dict[str, Any]) -> dict[str, Any]:
    name, where = table.pop("dist", None), f"in the prior of {parameter.name}"
    if name == "custom" and set(table) == {"text"}:
        return {"dist": name, **table}
    check_names([name], [*_ARGUMENTS, *_NOT_IN_PYMC], f"distribution (key 'dist') {where} named")
    try:
        arguments = {key: np.array(value, dtype=float) for key, value in table.items()}
    except (TypeError, ValueError):
        raise SettingError(f"The arguments {where} must be numbers or lists of numbers.") from None
    if name in _NOT_IN_PYMC:
        check_names(arguments, _NOT_IN_PYMC[name][:1], f"argument {where} named")
        arguments = {_NOT_IN_PYMC[name][0]: np.array(_NOT_IN_PYMC[name][1])} | arguments
    else:
        _try_in_pymc(name, arguments, where)
    for key, value in arguments.items():
        signed = key in ("mu", "lower", "upper", "c") or (name, key) == ("Cauchy", "alpha")
        if np.isnan(value).any() or (not signed and not ((value > 0) & np.isfinite(value)).all()):
            raise SettingError(f"{key} {where} must be {'a number' if signed else 'positive'}, not {value.tolist()}.")
    return {"dist": name} | {key: value.tolist() for key, value in arguments.items()}


def _try_in_pymc(name: str, arguments: dict[str, np.ndarray], where: str) -> None:
    import pymc as pm

    make = getattr(pm, name).dist
    known = [p.name for p in inspect.signature(make).parameters.values() if p.kind in (1, 3)]
    check_names(arguments, known, f"argument {where} named")
    try:
        make(**arguments)
    except (TypeError, ValueError) as error:
        raise SettingError(f"{name} {where} cannot be made from these arguments: {error}") from None


def _from_variable(parameter: Parameter, variable: Any, variables: set[Tensor]) -> Prior:
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.traversal import ancestors

    def is_random(node: Tensor) -> bool:
        return hasattr(getattr(node.owner, "op", None), "dist_params")

    upstream = list(ancestors([variable], blockers=variables))
    links = {node.type(): node for node in upstream if node in variables}
    unknown = [node for node in upstream if is_random(node) and node not in variables]
    given = variable in variables or not is_random(variable)
    if any(node.name or given for node in unknown) or (given and not links):
        raise SettingError(
            f"The prior of {parameter.name} must be made with .dist(), as in pm.Normal.dist(0, 1). To use variables of "
            "your own PyMC model in it, name them, and call `build` inside that model."
        )
    op: Any = getattr(variable.owner, "op", None)
    name = type(op).__name__.removesuffix("RV")
    name = _CLASSES.get(name, name)
    if links:
        symbols, names = {node: symbol for symbol, node in links.items()}, ", ".join(n.name for n in links.values())
        variable = symbols[variable] if variable in symbols else graph_replace(variable, symbols)
        text = f"given by {names}" if given else f"a PyMC {name} distribution given {names}"
        family = name if name in _ARGUMENTS.keys() - _BOUNDED_BY_ARGUMENTS and not given else None
        return Prior({"dist": "custom", "text": text}, variable, links, given, family)
    inputs = op.dist_params(variable.owner) if name in _ARGUMENTS else []
    if name not in _ARGUMENTS or len(unknown) > 1:
        return Prior({"dist": "custom", "text": f"a PyMC {name} distribution"}, variable)
    arguments = _ARGUMENTS[name](*[np.array(value.eval(mode="FAST_COMPILE"), dtype=float) for value in inputs])
    table = {key: value.item() if value.size == 1 else value.tolist() for key, value in arguments.items()}
    table = {key: value for key, value in table.items() if key not in ("lower", "upper") or np.isfinite(value).any()}
    return Prior(_checked_table(parameter, {"dist": name, **table}))
