"""The package's layers."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import bayesterm as bt

ROOT = Path(bt.__file__).parent
LAYERS = [
    "errors",
    "console",
    "numerics",
    "data",
    "dynamics",
    "pricing",
    "inference",
    "forecast",
    "evaluation",
    "report",
    "fit",
    "plots",
    "models",
    "studies",
    "cli",
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names = [f"{node.value.id}.{node.attr}"]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("bayesterm.") and "__" not in name)


def test_each_part_imports_only_from_those_below_it():
    upwards = [
        f"{path.relative_to(ROOT)} imports {part}"
        for path in ROOT.rglob("*.py")
        if path not in (ROOT / "__init__.py", ROOT / "__main__.py")
        for part in imported_parts(path)
        if LAYERS.index(part) > LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
    ]
    assert not upwards


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imported_modules(path, modules):
    """Those that the file imports, inside functions and for annotations too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in modules else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_files_import_each_other_in_a_circle():
    modules = {module_name(path): path for path in ROOT.rglob("*.py")}
    imports = {name: {*imported_modules(path, modules)} & modules.keys() for name, path in modules.items()}
    assert set(TopologicalSorter(imports).static_order()) == modules.keys()  # a CycleError names the circle


def test_no_folder_holds_more_than_14_source_files():
    counts = Counter(path.parent.relative_to(ROOT) for path in ROOT.rglob("*.py"))
    assert {str(folder): count for folder, count in counts.items() if count > 14} == {}
