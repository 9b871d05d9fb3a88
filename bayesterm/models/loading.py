"""Opening a saved fit."""

import json
import os

from bayesterm import models
from bayesterm.errors import SettingError
from bayesterm.fit import Fit, storage
from bayesterm.fit.record import describe
from bayesterm.models.model import Model


def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """The fit that `Fit.save` wrote. No code in the file is run.

    States and terms of LOO that the file left out are computed again when they are first needed.

    Parameters
    ----------
    path
        A NetCDF file of this release or an earlier one.
    model
        For a fit of your own model, that model. Without it such a fit gives its draws, summary, diagnostics and LOO.

    Returns
    -------
    Fit
        With the draws, panel, priors and settings that were saved.

    Examples
    --------
    >>> _ = fit.save("afns.nc")
    >>> bt.load("afns.nc").name
    'afns'
    """
    tree = storage.read(path)
    about = describe(tree)
    if model is None:
        known = about.get("built_in", True)
        return Fit(tree, models.get(about["model"], **about["options"]) if known else None)
    model = model._as_saved(about["options"])
    options = json.loads(json.dumps(model._options()))
    saved = {"reverting_level": False} if "reverting_level" in options else {}  # earlier releases had no such option
    if model.name != about["model"] or options | saved | about["options"] != options:
        raise SettingError(f"{path} is a fit of {about['model']} with {about['options']}, and not of {model!r}.")
    return Fit(tree, model)
