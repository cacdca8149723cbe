"""The `bayescr` command."""

import json
import math
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayescr.errors import DataError, ModelError

if TYPE_CHECKING:
    import pandas as pd

    from bayescr.results.fit import Fit

app = typer.Typer(
    help="Capture-recapture: a posterior beside its maximum-likelihood twin.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _option(text: str, *names: str, panel: str = "Model") -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


FAMILIES = (
    "closed, cjs, popan, jolly-seber, pradel, robust-design, recovery, multistate, closed-multistate, secr, counts, "
    "residents or log-linear."
)
File = Annotated[str, typer.Argument(help="A data file, or the name of an example data set.")]
Groups = Annotated[
    list[str] | None, _option("sex=male,female for an .inp file; a column's name for a table.", panel="Data")
]
Covariates = Annotated[str | None, _option("Their names, with commas between.", panel="Data")]
Intervals = Annotated[str | None, _option("The times between occasions, with commas between.", panel="Data")]
Traps = Annotated[str | None, _option("The detector file, for spatial data.", panel="Data")]
Detector = Annotated[str | None, _option("multi, single, proximity or count.", panel="Data")]
Habitat = Annotated[str | None, _option("A habitat file or GeoJSON polygon.", panel="Data")]
CellArea = Annotated[float | None, _option("The hectares in a habitat cell.", panel="Data")]
Reading = Annotated[
    list[str] | None, _option("Any other argument of the reader, as by=week or dayfirst=true.", "--read", panel="Data")
]
Method = Annotated[str | None, _option("both (the default), mle or bayes.", panel="Fit")]
Seed = Annotated[int | None, _option("The same seed gives the same draws.", panel="Fit")]
Json = Annotated[bool, _option("Print JSON, for programs.", "--json", panel="Output")]
Plot = Annotated[Path | None, _option("Save the plot here.", panel="Output")]
Report = Annotated[Path | None, _option("Write an HTML report here.", panel="Output")]
Save = Annotated[Path | None, _option("Save the fit here, as netCDF.", panel="Output")]


def _value(text: str) -> object:
    """A number, true or false, a list or a table as TOML writes it; anything else is text."""
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        return text


def _pairs(items: list[str] | None, flag: str) -> dict[str, object]:
    """The values of an option that is given as NAME=VALUE, any number of times."""
    values = {}
    for item in items or []:
        name, equals, value = item.partition("=")
        if not equals:
            raise ModelError(f"{flag} takes NAME=VALUE, not {item!r}.")
        values[name.strip()] = _value(value)
    return values


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}


def _items(text: str) -> list[str]:
    """The items of a list that has commas between them, or else spaces."""
    items = text.split(",") if "," in text else text.split()
    return [item.strip() for item in items if item.strip()]


def _groups(items: list[str]) -> dict[str, list[str]] | list[str] | None:
    """Each factor's labels if any are given, as in sex=male,female; or else the names of columns."""
    labels = {}
    columns = []
    for item in items:
        name, _, levels = item.partition("=")
        if levels:
            labels[name] = _items(levels)
        else:
            columns += item.split(",")
    return labels or columns or None


@dataclass(frozen=True, kw_only=True)
class _DataOptions:
    """The options that say what to read, as they were typed."""

    file: str
    groups: list[str] | None
    covariates: str | None
    intervals: str | None
    traps: str | None
    detector: str | None
    habitat: str | None
    cell_area: float | None
    read: list[str] | None

    def section(self) -> dict[str, object]:
        """The [data] section of a model file that they stand for."""
        from bayescr import datasets  # noqa: PLC0415 (slow to import)

        intervals = [_value(item) for item in _items(self.intervals)] if self.intervals else self.intervals
        section = _given(
            groups=_groups(self.groups or []),
            covariates=None if self.covariates is None else _items(self.covariates),
            intervals=intervals,
            traps=self.traps,
            detector=self.detector,
            habitat=self.habitat,
            cell_area=self.cell_area,
        )
        section |= _pairs(self.read, "--read")
        if self.file in datasets.names() and not Path(self.file).exists():
            section["dataset"] = self.file
        else:
            section["file"] = self.file
        return section


def _json_cell(value: float | str | None) -> float | str | None:
    """JSON has null for a missing value, and no infinity, which becomes "inf"."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value


def _json_table(table: "pd.DataFrame") -> dict[str, dict[str, float | str | None]]:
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
    result = {"summary": _json_table(fit.summary()), **measures, "seed": fit.seed, "warnings": fit.warnings}
    return json.dumps(result, indent=1, allow_nan=False)


def _deliver(fit: "Fit", as_json: bool, plot: Path | None, report: Path | None, save: Path | None) -> None:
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


def _check_outputs(plot: Path | None, *others: Path | None) -> None:
    for path in (plot, *others):
        if path and not path.resolve().parent.is_dir():
            raise DataError(f"Cannot write {path}: its folder does not exist.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".eps"):
        raise DataError(f"--plot needs a name ending in .png, .pdf or .svg, not {plot}.")


@app.command()
def fit(
    family: Annotated[str, typer.Argument(help=FAMILIES)],
    file: File,
    groups: Groups = None,
    covariates: Covariates = None,
    intervals: Intervals = None,
    traps: Traps = None,
    detector: Detector = None,
    habitat: Habitat = None,
    cell_area: CellArea = None,
    read: Reading = None,
    model: Annotated[str | None, _option("One of Otis's names, such as Mt.")] = None,
    phi: Annotated[str | None, _option("The formula for survival, or a fixed value.")] = None,
    p: Annotated[str | None, _option("The formula for capture, or a fixed value.", "--p")] = None,
    buffer: Annotated[float | None, _option("The buffer in metres, for SECR.")] = None,
    settings: Annotated[list[str] | None, _option("Any other argument of the model, as growth='~ 1'.", "--set")] = None,
    prior: Annotated[list[str] | None, _option("A prior, as 'phi=between(0.4, 0.7)'.")] = None,
    method: Method = None,
    seed: Seed = None,
    draws: Annotated[int | None, _option("Draws in each chain.", panel="Fit")] = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a model to a data file."""
    from bayescr import analysis  # noqa: PLC0415 (slow to import)

    data = _DataOptions(
        file=file,
        groups=groups,
        covariates=covariates,
        intervals=intervals,
        traps=traps,
        detector=detector,
        habitat=habitat,
        cell_area=cell_area,
        read=read,
    )
    data_section = data.section()
    _check_outputs(plot, report, save)
    options = _given(
        family=family,
        name=model,
        phi=None if phi is None else _value(phi),
        p=None if p is None else _value(p),
        buffer=buffer,
    )
    options |= _pairs(settings, "--set")
    sections = {
        "data": data_section,
        "model": options,
        "priors": _pairs(prior, "--prior"),
        "fit": _given(method=method, seed=seed, draws=draws),
    }
    _deliver(analysis.run(sections, Path(), "the command"), as_json, plot, report, save)


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="A TOML model file.")],
    method: Method = None,
    seed: Seed = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
    save: Save = None,
) -> None:
    """Run the analysis in a model file."""
    from bayescr import analysis  # noqa: PLC0415 (slow to import)

    _check_outputs(plot, report, save)
    sections = analysis.read_model_file(file)
    if isinstance(sections.setdefault("fit", {}), dict):
        sections["fit"] |= _given(method=method, seed=seed)
    _deliver(analysis.run(sections, file.parent, file.name), as_json, plot, report, save)


@app.command()
def describe(
    file: File,
    groups: Groups = None,
    covariates: Covariates = None,
    intervals: Intervals = None,
    traps: Traps = None,
    detector: Detector = None,
    habitat: Habitat = None,
    cell_area: CellArea = None,
    read: Reading = None,
    as_json: Json = False,
) -> None:
    """Say what a data file holds."""
    from bayescr.analysis import load_data  # noqa: PLC0415 (slow to import)
    from bayescr.encounters.summaries import KEY  # noqa: PLC0415 (slow to import)

    options = _DataOptions(
        file=file,
        groups=groups,
        covariates=covariates,
        intervals=intervals,
        traps=traps,
        detector=detector,
        habitat=habitat,
        cell_area=cell_area,
        read=read,
    )
    data = load_data(options.section(), Path(), "the command")
    table = data.summary()
    if as_json:
        facts = {
            "n_animals": data.n_animals,
            "n_occasions": data.n_occasions,
            "groups": data.groups,
            "covariates": list(data.covariates),
            "summary": _json_table(table),
            "notes": data.notes,
        }
        print(json.dumps(facts, indent=1))
        return
    print(data)
    print(table.to_string(float_format="{:.10g}".format))
    if "z" in table:
        print(KEY)


def main() -> None:
    """Run the command. A user's mistake gives a message and exit status 2."""
    try:
        app()
    except (DataError, ModelError, OSError) as error:
        print(f"bayescr: {error}", file=sys.stderr)
        sys.exit(2)
