"""Store a small fit of each family, to simulated data, in a new format's folder. Never rewrite a released one."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
from cases import simulated  # noqa: E402

from bayescr.storage import FORMAT  # noqa: E402

NAMES = [
    "mixture", "Counts", "Residents", "LogLinear", "CJS", "POPAN growth", "JollySeber", "Pradel", "RobustDesign",
    "Recovery", "Multistate", "ClosedMultistate", "SECR",
]  # fmt: skip
folder = Path(__file__).parent / f"format-{FORMAT}"
folder.mkdir(exist_ok=True)
for name in NAMES:
    model = simulated(name)
    if not (file := folder / f"{type(model).__name__}.nc").exists():
        fit = model.fit(seed=1, draws=20, tune=100, chains=2)
        fit.save(file)
        fit.summary().to_csv(file.with_suffix(".csv"))
