"""The command's options, and the sections of a model file that they stand for."""

import json
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayescr.errors import ModelError

if TYPE_CHECKING:
    pass


def option(text: str, *names: str, panel: str = "Model") -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


FAMILIES = (
    "closed, cjs, popan, jolly-seber, pradel, robust-design, recovery, multistate, closed-multistate, secr, counts, "
    "residents or log-linear."
)
File = Annotated[str, typer.Argument(help="A data file, a Camtrap DP package, or the name of an example data set.")]
Groups = Annotated[
    list[str] | None, option("sex=male,female for an .inp file; a column's name for a table.", panel="Data")
]
Covariates = Annotated[str | None, option("Their names, with commas between.", panel="Data")]
Intervals = Annotated[str | None, option("The times between occasions, with commas between.", panel="Data")]
Traps = Annotated[str | None, option("The detector file, for spatial data.", panel="Data")]
Detector = Annotated[str | None, option("multi, single, proximity, count, polygon or transect.", panel="Data")]
Habitat = Annotated[str | None, option("A table of habitat cells, or a GIS file.", panel="Data")]
CellArea = Annotated[float | None, option("The hectares in a habitat cell.", panel="Data")]
Reading = Annotated[
    list[str] | None, option("Any other argument of the reader, as by=week or no_tag=[0, -1].", "--read", panel="Data")
]
Method = Annotated[str | None, option("both (the default), mle or bayes.", panel="Fit")]
Seed = Annotated[int | None, option("The same seed gives the same draws.", panel="Fit")]
Json = Annotated[bool, option("Print JSON, for programs.", "--json", panel="Output")]
Plot = Annotated[Path | None, option("Save the plot here.", panel="Output")]
Report = Annotated[Path | None, option("Write an HTML report here.", panel="Output")]
Save = Annotated[Path | None, option("Save the fit here, as netCDF.", panel="Output")]


def toml_value(text: str) -> object:
    """A number, true or false, a list or a table as TOML writes it; anything else is text."""
    if text in ("True", "False"):  # as messages spell them
        return text == "True"
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):  # a shell takes the quotation marks off a list's words
            return _bare_list(text)
        return text


def _bare_list(text: str) -> object:
    """A list, perhaps of lists, whose words have no quotation marks, as in [fate, [dead, killed]]."""

    def as_json(word: re.Match[str]) -> str:
        return json.dumps(toml_value(word[0].strip()), default=str)

    quoted = re.sub(r"[^\[\],\s][^\[\],]*", as_json, text)
    try:
        return json.loads(quoted)
    except ValueError:
        return text


def pairs(items: list[str] | None, flag: str) -> dict[str, object]:
    """The values of an option that is given as NAME=VALUE, any number of times."""
    values: dict[str, object] = {}
    for item in items or []:
        name, equals, value = item.partition("=")
        if not equals:
            raise ModelError(f"{flag} takes NAME=VALUE, not {item!r}.")
        name = name.strip()
        if name == "no_tag":  # tags are text, so 1.10 is not 1.1
            values[name] = [tag.strip("'\"") for tag in _items(value.strip("[]"))]
        else:
            values[name] = toml_value(value)
    return values


def given(**values: object) -> dict[str, object]:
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
class DataOptions:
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

        intervals = [toml_value(item) for item in _items(self.intervals)] if self.intervals else self.intervals
        section = given(
            groups=_groups(self.groups or []),
            covariates=None if self.covariates is None else _items(self.covariates),
            intervals=intervals,
            traps=self.traps,
            detector=self.detector,
            habitat=self.habitat,
            cell_area=self.cell_area,
        )
        section |= pairs(self.read, "--read")
        if self.file in datasets.names() and not Path(self.file).exists():
            section["dataset"] = self.file
        else:
            section["file"] = self.file
        return section
