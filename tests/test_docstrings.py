"""Everything public has a NumPy-style docstring that covers its parameters and its result."""

import inspect
import re
from functools import cached_property

import pytest

import bayesterm as bt


def public():
    """{name: object} of the public functions and classes, and of those classes' methods and properties."""
    found = {}
    for module in (bt, bt.models, bt.plots, bt.datasets):
        named = {name: getattr(module, name) for name in module.__all__}
        found |= {f"{module.__name__}.{name}": value for name, value in named.items() if not inspect.ismodule(value)}
    for title, owner in list(found.items()):
        for base in reversed(owner.__mro__) if inspect.isclass(owner) else ():
            for name, member in vars(base).items() if base.__module__.startswith("bayesterm") else ():
                kinds = (property, cached_property, classmethod, staticmethod)
                if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds)):
                    found[f"{title}.{name}"] = getattr(owner, name)
    return found


def entries(text, title):
    """The names at the head of each entry of a section."""
    section = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-{{3,}}$|\Z)", text, re.DOTALL | re.MULTILINE)
    heads = re.findall(r"^\S.*", section[1], re.MULTILINE) if section else []
    return {name.strip(" *\\") for head in heads for name in head.split(":")[0].split(",")}


def faults(value):
    # A dataclass without a docstring is given its signature as one, and a class does not inherit one.
    text = inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value) or ""
    if not text or (inspect.isclass(value) and text.startswith(f"{value.__name__}(")):
        return ["no docstring"]
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    signature, listed = inspect.signature(value), entries(text, "Parameters")
    listed |= {"macro"} if inspect.isclass(value) and issubclass(value, bt.models.Model) else set()  # `Model` has it
    names = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    found = [f"{name} is not documented" for name in sorted(names - listed - entries(text, "Attributes"))]
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        found += [] if entries(text, "Returns") | entries(text, "Yields") else ["its result is not documented"]
    return found


def test_everything_public_is_documented():
    assert {name: found for name, value in public().items() if (found := faults(value))} == {}


def test_the_walk_reaches_functions_methods_and_properties():
    assert {"bayesterm.plots.fan", "bayesterm.Fit.price", "bayesterm.Fit.panel", "bayesterm.models.AFNS.fit"} <= set(
        public()
    )


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("@dataclass\nclass x:\n    a: int", ["no docstring"]),
        ("def x(a) -> None:\n    'Text.\\n\\na: in the old style.'", ["a is not documented"]),
        ("def x(a, b) -> None:\n    'Text.\\n\\nParameters\\n----------\\na : int\\n    b'", ["b is not documented"]),
        ("def x() -> int:\n    'Text.'", ["its result is not documented"]),
        ("def x(a, **b) -> None:\n    'Text.\\n\\nParameters\\n----------\\na, **b\\n    Text.'", []),
    ],
)
def test_a_lacking_docstring_is_found(source, expected):
    exec(f"from dataclasses import dataclass\n{source}", names := {"__name__": __name__})
    assert faults(names["x"]) == expected
