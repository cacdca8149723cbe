"""What the command prints and writes."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from bayescr.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from bayescr.results.fit import Fit


def _json_cell(value: float | str | None) -> float | str | None:
    """JSON has null for a missing value, and no infinity, which becomes "inf"."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value


def json_table(table: "pd.DataFrame") -> dict[str, dict[str, float | str | None]]:
    """A table by row."""
    rows = {}
    for row, cells in table.to_dict("index").items():
        rows[str(row)] = {column: _json_cell(value) for column, value in cells.items()}
    return rows


def _json_fit(fit: "Fit") -> str:
    measures = {}
    if fit.estimates.maximum:
        measures = {
            "loglik": fit.loglik,
            "n_params": fit.n_params,
            "aic": fit.aic,
            "aicc": min(fit.aicc, sys.float_info.max),
        }
    result = {"summary": json_table(fit.summary()), **measures, "seed": fit.seed, "warnings": fit.warnings}
    result["notes"] = fit.estimates.setup.data.notes
    return json.dumps(result, indent=1, allow_nan=False)


def deliver(fit: "Fit", as_json: bool, plot: Path | None, report: Path | None, save: Path | None) -> None:
    if as_json:
        print(_json_fit(fit))
    else:
        print(repr(fit))
    if save:
        fit.save(save)
    if plot or report:
        import matplotlib  # noqa: PLC0415 (slow to import)

        matplotlib.use("agg")
    if plot:
        fit.plot().savefig(plot, dpi=130)
    if report:
        fit.report(report)


def check_outputs(plot: Path | None, *others: Path | None) -> None:
    for path in (plot, *others):
        if path and not path.resolve().parent.is_dir():
            raise DataError(f"Cannot write {path}: its folder does not exist.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".eps"):
        raise DataError(f"--plot needs a name ending in .png, .pdf or .svg, not {plot}.")


def print_problems(problems: "pd.DataFrame", as_json: bool) -> None:
    """Print an audit, one problem to a line."""
    records = problems.astype(object).where(problems.notna(), None).to_dict("records")
    if as_json:
        print(json.dumps(records, indent=1))
        return
    for problem in records:
        place = "whole file" if problem["row"] is None else f"line {problem['row']}"
        animal = f", {problem['animal']}" if problem["animal"] else ""
        print(f"{place}{animal} ({problem['kind']}): {problem['message']}")
    print(f"Problems found: {len(records):,}." if records else "No problems found.")
