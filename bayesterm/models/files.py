"""A user's own model, from a Python file named as FILE.py or FILE.py:Name."""

import importlib.util
import os
import re
import sys
import traceback
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from types import ModuleType

from bayesterm import models
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import check_names
from bayesterm.models.model import Model
from bayesterm.models.sources import Table

_REFERENCE = re.compile(r"(.+\.py)(?::(\w+))?")

type UserModel = Model | type[Model] | str | os.PathLike[str]
"""A user's model, its class, or the file that declares it."""


def specified_model(name: str, options: Table, folder: Path, user_model: UserModel | None) -> Model:
    """The model that a specification in `folder` names. Only a file that the user gives as `user_model` is run."""
    if not (named := _REFERENCE.fullmatch(name)):
        return models.get(name, **options)
    if user_model is None:
        file = str(folder / Path(os.path.expanduser(named[1])))
        raise SettingError(
            f"Its model is in the Python file {file}, and a specification runs no code by itself. If you trust that "
            f"file, give it too: bt.read_specification(path, model={file!r}), or --model {file} on the command line."
        )
    if isinstance(user_model, Model) or (isinstance(user_model, type) and issubclass(user_model, Model)):
        return _made(getattr(user_model, "__name__", type(user_model).__name__), user_model, options)
    if not isinstance(user_model, str | os.PathLike) or not (given := _REFERENCE.fullmatch(os.fspath(user_model))):
        raise SettingError(f"The model must be your own Model, its class, or its file as FILE.py, not {user_model!r}.")
    return named_model(f"{given[1]}:{named[2]}" if named[2] and not given[2] else given[0], options)


def is_file_reference(name: str) -> bool:
    return bool(_REFERENCE.fullmatch(name))


def named_model(reference: str, options: Table) -> Model:
    """A built-in model; or a file's one model, or the one named after a colon. That runs the file."""
    if not is_file_reference(reference):
        return models.get(reference, **options)
    found = _declared(reference)
    if len(found) > 1:
        raise SettingError(f"{reference} declares {', '.join(found)}. Name one, as in {reference}:{next(iter(found))}.")
    return _made(*found.popitem(), options)


def saved_model(references: Sequence[str], name: str, options: Table) -> Model:
    """Among the files' models, the one that a fit was saved with."""
    for reference in references:
        for label, declared in _declared(reference).items():
            if options.keys() <= {field.name for field in fields(declared)}:
                with suppress(SettingError):
                    if (model := _made(label, declared, options)).name == name:
                        return model
    raise SettingError(f"No model in {' or '.join(references)} is {name!r} with the options {dict(options)}.")


def _made(label: str, declared: type[Model] | Model, options: Table) -> Model:
    check_names(options, [field.name for field in fields(declared)], f"option of {label} named")
    try:
        return declared(**options) if isinstance(declared, type) else replace(declared, **options)
    except TypeError as error:
        raise SettingError(f"Cannot make the model {label}: {error}. Give it under [model] in a TOML file.") from None


def _declared(reference: str) -> dict[str, type[Model] | Model]:
    """The subclasses of `Model` that the file defines, or else its instances; or the one that is named."""
    if not (match := _REFERENCE.fullmatch(reference)):
        raise SettingError(f"{reference} is not a Python file. Give FILE.py or FILE.py:Name.")
    module = _run(Path(os.path.expanduser(match[1])))
    public = {name: value for name, value in vars(module).items() if not name.startswith("_") or name == match[2]}
    classes = {name: value for name, value in public.items() if isinstance(value, type) and issubclass(value, Model)}
    classes = {name: value for name, value in classes.items() if value.__module__ == module.__name__}
    instances = {name: value for name, value in public.items() if isinstance(value, Model)}
    if not classes | instances:
        raise SettingError(f"{match[1]} declares no model. It needs a subclass of bayesterm.models.Model.")
    if match[2]:
        check_names([match[2]], list(classes | instances), f"model in {match[1]} named")
        return {match[2]: public[match[2]]}
    return {**(classes or instances)}


def _run(path: Path) -> ModuleType:
    """The file as a module. Where its name is free it is importable by that, so worker processes find it too."""
    if not path.is_file():
        raise SettingError(f"There is no file {path}.")
    path, name = path.resolve(), path.stem
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    if "." in name or _origin(name) != path:
        name = f"_model_{zlib.crc32(bytes(path)):x}"
    if name in sys.modules:
        return sys.modules[name]
    recipe = importlib.util.spec_from_file_location(name, path)
    assert recipe and recipe.loader  # a .py file has both
    module = sys.modules[name] = importlib.util.module_from_spec(recipe)
    try:
        recipe.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise SettingError(f"Running {where} gave {type(error).__name__}: {error}") from error
    return module


def _origin(name: str) -> Path | None:
    """The file that `import name` would run."""
    importlib.invalidate_caches()
    try:
        found = importlib.util.find_spec(name)
    except ValueError:
        return None
    return Path(found.origin).resolve() if found and found.origin else None
