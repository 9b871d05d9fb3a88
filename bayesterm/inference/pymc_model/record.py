"""What a set of draws says of each submodel: a JSON text in a data variable, which PyMC copies to the draws."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from hashlib import sha256
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesterm.data.panel import Panel
from bayesterm.errors import SettingError
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.reading import Found
from bayesterm.inference.pymc_model.submodel import Submodel
from bayesterm.inference.rivals import Rival
from bayesterm.numerics.types import Array

type Record = dict[str, Any]

_STEM = "bayesterm_build"
RECORD = f"{_STEM}_record__"  # PyMC leaves a name of this form out of the model's graph


def digest(panel: Panel) -> dict[str, str]:
    """What tells a panel from any other, and words for it."""
    quotes, dates = np.nan_to_num(panel.values, nan=np.inf).astype(np.float32), panel.dates
    described = json.dumps([list(map(str, dates)), [asdict(column) for column in panel.columns], panel.clock])
    return {
        "sha256": sha256(described.encode() + quotes.tobytes()).hexdigest(),
        "text": f"{len(dates):,} dates ({dates[0].date()} to {dates[-1].date()}) at {', '.join(panel.labels)}",
    }


def encoded(submodel: Submodel, priors: Mapping[str, Prior], **found: object) -> Array:
    """Until a sampler has `found` otherwise, the model counts as extended."""
    record = {
        **submodel.about,
        "panel": digest(submodel.panel),
        "priors": {name: prior.serialised() for name, prior in priors.items()},
        "linked": [name for name, prior in priors.items() if prior.links],
        "states": "sampled" if submodel.has_state else submodel.states,
        "extended": True,
        "rivals": [],
    }
    return np.frombuffer(json.dumps(record | found).encode(), np.uint8)


def update(model: pm.Model, one: Found, rivals: Sequence[Rival], **found: object) -> None:
    """Record the submodel as it is about to be sampled, or has been. A frozen model keeps the record that it had."""
    prefix, linked = one.submodel.prefix, any(prior.links for prior in one.priors.values())
    extended = linked or len(model.basic_RVs) + len(model.potentials) > len(one.free) + 1
    modes = [Rival(share, {name: values[prefix + name] for name in one.priors}) for share, values in rivals]
    if hasattr(variable := model.named_vars.get(prefix + RECORD), "set_value"):
        variable.set_value(encoded(one.submodel, one.priors, extended=extended, rivals=modes, **found))


def records_in(idata: xr.DataTree) -> dict[str, Record]:
    """By the submodel's prefix."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise SettingError(
            f"adopt takes what pm.sample returns, a DataTree with a posterior, and then the panel. This "
            f"{type(idata).__name__} has no such group."
        )
    data = idata.children["constant_data"].data_vars if "constant_data" in idata.children else {}
    records = {
        str(name).rpartition(_STEM)[0]: json.loads(text.values.astype(np.uint8).tobytes())
        for name, text in data.items()
        if str(name).endswith((RECORD, _STEM))
    }
    if not records:
        raise SettingError(
            "These draws do not say which model they are of. Make them with bt.sample or pm.sample inside `with "
            "model.build(panel):`, and keep their group constant_data."
        )
    return records
