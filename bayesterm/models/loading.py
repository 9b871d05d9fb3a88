"""Opening a saved fit."""

import json
import os
from typing import Any

from bayesterm import models
from bayesterm.errors import SettingError
from bayesterm.fit import Fit, storage
from bayesterm.fit.record import describe


def load(path: str | os.PathLike[str], model: Any = None) -> Fit:
    """The fit that `Fit.save` wrote. No code in the file is run, and nothing is sampled or compiled.

    model: for a fit of your own model, that model. Without it such a fit gives its draws, summary, diagnostics and LOO.
    """
    tree = storage.read(path)
    about = describe(tree)
    if model is None:
        known = about.get("built_in", True)
        return Fit(tree, models.get(about["model"], **about["options"]) if known else None)
    options = json.loads(json.dumps(model._options()))
    if model.name != about["model"] or options | about["options"] != options:
        raise SettingError(f"{path} is a fit of {about['model']} with {about['options']}, and not of {model!r}.")
    return Fit(tree, model)
