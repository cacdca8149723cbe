"""The `bayescr` command."""

import json
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from bayescr.errors import DataError, ModelError

app = typer.Typer(
    help="Capture-recapture: a posterior beside its maximum-likelihood twin.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _option(text: str, *names: str, panel: str = "Model") -> Any:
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


def _value(text: str) -> Any:
    """A number, true or false, a list or a table as TOML writes it; anything else is text."""
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        return text


def _pairs(items: list[str] | None, flag: str) -> dict[str, Any]:
    for item in items or ():
        if "=" not in item:
            raise ModelError(f"{flag} takes NAME=VALUE, not {item!r}.")
    return {name.strip(): _value(value) for name, _, value in (item.partition("=") for item in items or ())}


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _data(o: dict[str, Any]) -> dict[str, Any]:
    """The [data] section that the options stand for."""
    from bayescr import datasets

    def split(text: str | None) -> list[str] | None:
        return None if text is None else [x.strip() for x in text.split("," if "," in text else None) if x.strip()]

    groups = o["groups"] or []
    named = {name: split(levels) for name, _, levels in (item.partition("=") for item in groups) if levels}
    section = _given(
        groups=named or [name for item in groups for name in item.split(",")] or None,
        covariates=split(o["covariates"]),
        intervals=o["intervals"] and [_value(x) for x in split(o["intervals"]) or ()],
        **{key: o[key] for key in ("traps", "detector", "habitat", "cell_area")},
    ) | _pairs(o["read"], "--read")
    return section | {
        "dataset" if o["file"] in datasets.names() and not Path(o["file"]).exists() else "file": o["file"]
    }


def _plain(table: Any) -> Any:
    """A table by row, with null for a missing value and "inf" for an infinite one."""
    return {
        str(row): {k: None if x != x else str(x) if x in (float("inf"), -float("inf")) else x for k, x in cells.items()}
        for row, cells in table.to_dict("index").items()
    }


def _deliver(fit: Any, as_json: bool, plot: Path | None, report: Path | None, save: Path | None) -> None:
    if as_json:
        measures = (
            {"loglik": fit.loglik, "n_params": fit.n_params, "aic": fit.aic, "aicc": min(fit.aicc, sys.float_info.max)}
            if fit.estimates.maximum
            else {}
        )
        print(
            json.dumps(
                {"summary": _plain(fit.summary()), **measures, "seed": fit.seed, "warnings": fit.warnings},
                indent=1,
                allow_nan=False,
            )
        )
    else:
        print("\n".join([*fit.model.data.notes, repr(fit)]))
    if save:
        fit.save(save)
    if plot or report:
        import matplotlib

        matplotlib.use("agg")
    if plot:
        fit.plot().savefig(plot, dpi=130)
    if report:
        fit.report(report)


def _check_outputs(plot: Path | None, *others: Path | None) -> None:
    for path in filter(None, (plot, *others)):
        if not path.resolve().parent.is_dir():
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
    data = _data(locals())
    from bayescr import analysis

    _check_outputs(plot, report, save)
    options = _given(family=family, name=model, phi=phi and _value(phi), p=p and _value(p), buffer=buffer) | _pairs(
        settings, "--set"
    )
    sections = {
        "data": data,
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
    from bayescr import analysis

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
    section = _data(locals())
    from bayescr.analysis import load_data
    from bayescr.encounters.summaries import KEY

    data = load_data(section, Path(), "the command")
    if as_json:
        facts = {
            "n_animals": data.n_animals,
            "n_occasions": data.n_occasions,
            "groups": data.groups,
            "covariates": list(data.covariates),
        }
        print(json.dumps(facts | {"summary": _plain(data.summary()), "notes": data.notes}, indent=1))
    else:
        table = data.summary()
        print(f"{data}\n{table.to_string(float_format='{:.10g}'.format)}" + f"\n{KEY}" * ("z" in table))


def main() -> None:
    """Run the command. A user's mistake gives a message and exit status 2."""
    try:
        app()
    except (DataError, ModelError, OSError) as error:
        print(f"bayescr: {error}", file=sys.stderr)
        sys.exit(2)
