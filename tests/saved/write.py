"""Store a small fit of each family and kind in the current format's folder. Never rewrite a released one."""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
from cases import simulated  # noqa: E402
from populations import population  # noqa: E402
from saved.kinds import KINDS, tables  # noqa: E402

import bayescr as bcr  # noqa: E402
from bayescr.saving.file import FORMAT  # noqa: E402

NAMES = [
    "mixture",
    "Counts",
    "Residents",
    "LogLinear",
    "CJS",
    "POPAN growth",
    "JollySeber",
    "Pradel",
    "RobustDesign",
    "Recovery",
    "Multistate",
    "ClosedMultistate",
    "SECR",
    "OpenMultistate",
    "HiddenStates",
    "LiveDead",
    "KnownFate",
    "Stopover",
    "Pairs",
    "OpenSECR moving",
]
# Only format 1 can hold these, which have a formula, label or fixed value that it misread.
REFUSED = ["fixed-recapture", "random-in-a-product", "numbered-groups", "numbered-groups-scale", "numbered-states"]
FOLDER = Path(__file__).parent / f"format-{FORMAT}"


def store(name, model, new_values=None):
    file = FOLDER / f"{name}.nc"
    if file.exists():
        return
    fit = model.fit(seed=1, draws=20, tune=100, chains=2)
    for ending, table in tables(fit, new_values).items():
        table.to_csv(file.with_suffix(ending))
    if new_values:
        file.with_suffix(".json").write_text(json.dumps(new_values) + "\n")
    fit.save(file)


FOLDER.mkdir(exist_ok=True)
for name in NAMES:
    model = simulated(name)
    store(type(model).__name__, model)
store("Joint", bcr.Joint({"open": simulated("POPAN"), "marked": bcr.CJS(simulated("CJS").data)}, shared=["p"]))
store("search", simulated("SECR polygon"))
store("IPM", population(60))
for name, kind in KINDS.items():
    if name not in REFUSED and not (FOLDER / f"{name}.nc").exists():
        store(name, *kind())
