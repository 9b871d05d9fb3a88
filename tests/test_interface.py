"""What a user's editor and the reference see of the public names."""

import subprocess
import sys
from pathlib import Path

import jedi
import pytest

import bayesterm as bt

PROJECT = jedi.Project(Path(bt.__file__).parent.parent)


def completions(text):
    script = jedi.Script(f"import bayesterm as bt\n{text}", project=PROJECT, environment=jedi.InterpreterEnvironment())
    return {found.name for found in script.complete()}


@pytest.mark.parametrize(("name", "module"), [("bt", bt), ("bt.models", bt.models), ("bt.datasets", bt.datasets)])
def test_an_editor_completes_every_name_of_a_module(name, module):
    assert set(module.__all__) - completions(f"{name}.") == set()


@pytest.mark.parametrize(
    ("expression", "member"),
    [
        ("bt.models.get('afns').fit(None)", "forecast"),
        ("bt.models.get('afns').at()", "loglik"),
        ("bt.load('fit.nc').diagnostics", "converged"),
        ("bt.load('fit.nc').check()", "sensitivity"),
        ("bt.load('fit.nc').panel", "resample"),
    ],
)
def test_an_editor_completes_results(expression, member):
    assert member in completions(f"{expression}.")


def test_importing_the_package_loads_no_numerical_library():
    code = (
        "import sys, bayesterm as bt; bt.models.names(); print(*{'numpy', 'pandas', 'pymc', 'numba'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
