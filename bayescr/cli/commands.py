"""The commands: fit, run, describe and audit."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayescr.cli.options import (
    FAMILIES,
    CellArea,
    Covariates,
    DataOptions,
    Detector,
    File,
    Groups,
    Habitat,
    Intervals,
    Json,
    Method,
    Plot,
    Reading,
    Report,
    Save,
    Seed,
    Traps,
    given,
    option,
    pairs,
    toml_value,
)
from bayescr.cli.output import check_outputs, deliver, json_table, print_problems
from bayescr.errors import DataError, ModelError

if TYPE_CHECKING:
    pass

app = typer.Typer(
    help="Capture-recapture: a posterior beside its maximum-likelihood twin.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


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
    model: Annotated[str | None, option("One of Otis's names, such as Mt.")] = None,
    phi: Annotated[str | None, option("The formula for survival, or a fixed value.")] = None,
    p: Annotated[str | None, option("The formula for capture, or a fixed value.", "--p")] = None,
    buffer: Annotated[float | None, option("The buffer in metres, for SECR.")] = None,
    settings: Annotated[list[str] | None, option("Any other argument of the model, as growth='~ 1'.", "--set")] = None,
    prior: Annotated[list[str] | None, option("A prior, as 'phi=between(0.4, 0.7)'.")] = None,
    method: Method = None,
    seed: Seed = None,
    draws: Annotated[int | None, option("Draws in each chain.", panel="Fit")] = None,
    as_json: Json = False,
    plot: Plot = None,
    report: Report = None,
    save: Save = None,
) -> None:
    """Fit a model to a data file."""
    from bayescr import analysis  # noqa: PLC0415 (slow to import)

    data = DataOptions(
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
    check_outputs(plot, report, save)
    options = given(
        family=family,
        name=model,
        phi=None if phi is None else toml_value(phi),
        p=None if p is None else toml_value(p),
        buffer=buffer,
    )
    options |= pairs(settings, "--set")
    sections = {
        "data": data_section,
        "model": options,
        "priors": pairs(prior, "--prior"),
        "fit": given(method=method, seed=seed, draws=draws),
    }
    deliver(analysis.run(sections, Path(), "the command"), as_json, plot, report, save)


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

    check_outputs(plot, report, save)
    sections = analysis.read_model_file(file)
    if isinstance(sections.setdefault("fit", {}), dict):
        sections["fit"] |= given(method=method, seed=seed)
    deliver(analysis.run(sections, file.parent, file.name), as_json, plot, report, save)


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

    options = DataOptions(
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
            "n_occasions": getattr(data, "n_occasions", None),
            "groups": data.groups,
            "covariates": list(data.covariates),
            "summary": json_table(table),
            "notes": data.notes,
        }
        print(json.dumps(facts, indent=1))
        return
    print(data)
    print(table.to_string(float_format="{:.10g}".format))
    if "z" in table:
        print(KEY)


@app.command()
def audit(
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
    """List every problem in a data file, or in the data of a model file. The exit status is 1 if there is any."""
    from bayescr import analysis  # noqa: PLC0415 (slow to import)

    options = DataOptions(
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
    section = options.section()
    if file.endswith(".toml"):
        del section["file"]
        section = analysis.data_section(file) | section
        problems = analysis.audit_data(section, Path(file).parent, f"{file}, [data]")
    else:
        problems = analysis.audit_data(section, Path(), "the command")
    print_problems(problems, as_json)
    if len(problems):
        raise typer.Exit(1)


def main() -> None:
    """Run the command. A user's mistake gives a message and exit status 2."""
    try:
        app()
    except (DataError, ModelError, OSError) as error:
        print(f"bayescr: {error}", file=sys.stderr)
        sys.exit(2)
