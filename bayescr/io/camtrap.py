"""`read_camtrap`: a Camtrap DP data package, whose tables then take the path of any other cameras'."""

import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import DataError, listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.dates import Moments, as_written
from bayescr.io.columns.moments import row_moments
from bayescr.io.columns.optional_header import table_in_bytes
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.io.options import Codes, DateChoice, SpatialOptions, names_in
from bayescr.io.records.detection_rows import from_detection_rows
from bayescr.io.roles.tags import TagRoles
from bayescr.io.roles.time import named_date
from bayescr.io.sheets.captures import of_species, says_yes
from bayescr.io.sheets.sheet import settle
from bayescr.io.sheets.tags import name_animals
from bayescr.io.signatures import passing_on
from bayescr.io.spatial import read_spatial, spatial_options
from bayescr.io.surveys.sessions import Sources
from bayescr.io.surveys.spells import on_clock
from bayescr.io.text import FilePath, read_bytes
from bayescr.limits import check_limit

_NEEDED = {
    "deployments": ("deploymentID", "latitude", "longitude", "deploymentStart", "deploymentEnd"),
    "observations": ("deploymentID", "scientificName", "individualID"),
}
_OF_ANIMALS = ("sex", "lifeStage")
_OF_CAMERAS = ("cameraModel", "cameraHeight", "detectionDistance", "baitUse", "featureType", "habitat")
_LOCATION = "detector"  # the column that both tables gain


def _in_zip(path: Path, name: str) -> bytes:
    """One file of a zipped package, wherever it is in that."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
        members = [member for member in archive.infolist() if PurePosixPath(member.filename).name.lower() == name]
        if len(members) != 1:
            raise DataError(f"{path.name} must hold one {name}, but has {len(members)}.")
        check_limit("bytes in a file", members[0].file_size, f"Split the {name} in {path.name}.")
        with archive.open(members[0]) as file:
            return file.read(members[0].file_size)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise DataError(f"{path.name} is not a readable zip file ({error}). Give the package's folder.") from None


def is_package(path: FilePath) -> bool:
    """Whether a path is a Camtrap DP package: a folder, its descriptor, or a zip file."""
    path = Path(path).expanduser()
    return path.is_dir() or path.name.lower() == "datapackage.json" or path.suffix.lower() == ".zip"


def _table(package: Path, what: str, options: SpatialOptions, notes: list[str]) -> Table:
    """One of a package's tables. Only the standard's own file names are opened, and no path that a file gives."""
    name = f"{what}.csv"
    if package.is_file():
        raw = _in_zip(package, name)
    elif package.is_dir():
        spellings = [path for path in package.iterdir() if path.name.lower() == name]
        raw = read_bytes(spellings[0] if spellings else package / name)
    else:
        raise DataError(f"Cannot open {package}: there is no such folder. Check the name.")
    table, _ = table_in_bytes(raw, name, what, _NEEDED[what], None, options, notes)
    missing = [column for column in _NEEDED[what] if not table.has(column)]
    if missing:
        raise DataError(f"{name} has no column {listing(missing)}, which bayescr needs of Camtrap DP.")
    return table


def _of_one_species(observations: Table, options: SpatialOptions) -> Table:
    """The observations of the species asked for, or of the only one with known animals."""
    species = observations.columns[observations.name("scientificName")]
    tagged = ~observations.columns[observations.name(options.animal or "individualID")].where(is_missing)
    if options.species is None:
        known = sorted(set(species[tagged]))
        if len(known) > 1:
            raise DataError(f"{observations.source} has known animals of {listing(known)}. Name one with species=.")
        options = replace(options, species=known or None)
    chosen = of_species(observations, options)
    if not tagged[chosen].any():
        raise DataError(
            f"In {observations.source}, individualID is empty for every {listing(set(species[chosen]) - {''})}. "
            "Capture-recapture needs animals that are told apart: fill it in, or name their column with animal=."
        )
    return observations.take(chosen)


def _once_an_event(observations: Table, tag: str) -> Table:
    """Each animal once in each event, which the standard may also describe again for every image."""
    tags = observations.columns[tag]
    tagged = ~tags.where(is_missing)
    is_media = np.zeros(len(tagged), bool)
    if observations.has("observationLevel"):
        is_media = observations.columns[observations.name("observationLevel")].among(["media"])
    events = Column.of(np.full(len(tagged), "", object))
    if observations.has("eventID"):
        events = observations.columns[observations.name("eventID")]
    in_event = events.where(bool)

    event = Column.joined([observations.columns[observations.name("deploymentID")], events], " ")
    sighting = Column.joined([event, tags], " ").codes
    events_first = np.argsort(is_media, kind="stable")
    is_first = np.zeros(len(tagged), bool)
    is_first[events_first[np.unique(sighting[events_first], return_index=True)[1]]] = True
    repeats = in_event & ~is_first

    # Animals may be named in the rows of events or of images. The other rows of such an event then say nothing new.
    for level in (is_media, ~is_media):
        named_elsewhere = np.isin(event.codes, event.codes[tagged & ~level])
        named_here = np.isin(event.codes, event.codes[tagged & level])
        repeats |= in_event & level & ~tagged & named_elsewhere & (is_media | ~named_here)
    if np.any(tagged & ~is_media):  # images that name no event cannot be told from the events themselves
        repeats |= is_media & ~in_event
    if repeats.any():
        observations.notes.append(
            f"{repeats.sum():,} rows describe the images of an event again, and were not counted."
        )
    if np.any(is_media & tagged & ~in_event & ~repeats):
        observations.doubt("count", "Some images name no eventID, so each was read as a detection of its own.")
    return observations.take(~repeats)


def _locations(deployments: Table) -> Column:
    """Each deployment's detector: its location's name if that tells the locations apart, or else an identifier."""
    filled = []
    for heading in ("locationName", "locationID"):
        if deployments.has(heading) and not deployments.columns[deployments.name(heading)].where(is_missing).any():
            filled.append(deployments.columns[deployments.name(heading)])
    if len(filled) == 2 and len(Column.joined(filled, " ").texts) != len(filled[0].texts):
        return filled[1]
    return filled[0] if filled else deployments.columns[deployments.name("deploymentID")]


def _with_locations(observations: Table, deployments: Table, shared: list[str]) -> None:
    """Give both tables a column of detectors, and the observations the `shared` columns of their deployments."""
    identifiers = deployments.columns[deployments.name("deploymentID")]
    repeated = np.bincount(identifiers.codes)[identifiers.codes] > 1
    deployments.reject(repeated, "detector", "this deploymentID is on several rows. Give each its own.")
    row_of = {identifier: row for row, identifier in enumerate(identifiers[:])}
    own = observations.columns[observations.name("deploymentID")]
    rows = np.array([row_of.get(text, -1) for text in own.texts])[own.codes]
    deployments.columns[_LOCATION] = _locations(deployments)
    for name in (_LOCATION, *shared):
        unknown = own[:] if name == _LOCATION else ""  # refused, or dropped, as any detector that is not listed
        observations.columns[name] = Column.of(np.where(rows >= 0, deployments.columns[name][rows], unknown))


def _during_deployments(observations: Table, deployments: Table, date: DateChoice, options: SpatialOptions) -> Table:
    """Refuse or drop observations outside their own deployment, which another at that location could hide."""
    identifiers = deployments.columns[deployments.name("deploymentID")]
    own = observations.columns[observations.name("deploymentID")]
    row_of = {identifier: row for row, identifier in enumerate(identifiers[:])}
    rows = np.array([row_of.get(text, -1) for text in own.texts])[own.codes]

    def moments(table: Table, name: DateChoice) -> Moments:
        return row_moments(table, named_date(table, name), options.date_order, needs_time=False).moments

    taken = moments(observations, date)
    ends = [moments(deployments, name).take(rows) for name in ("deploymentStart", "deploymentEnd")]
    start, end = (on_clock(end, taken.ahead) for end in ends)
    outside = (rows >= 0) & taken.timed & end.timed & ((taken.at < start.at) | (taken.at > end.at))
    if options.outside == "drop":
        return observations.take(settle(observations, outside, "drop", "", "", "rows outside their deployments"))
    observations.reject(
        outside,
        "not in use",
        lambda row: (
            f"{as_written(taken.at[row])} is outside deployment {own[row]} at {observations.columns[_LOCATION][row]}, "
            f"from {as_written(start.at[row])} to {as_written(end.at[row])}. Check its clock, or give outside='drop'."
        ),
    )
    return observations.take(~outside)


def _filled(table: Table, headings: tuple[str, ...]) -> list[str]:
    return [table.name(name) for name in headings if table.has(name) and any(table.columns[table.name(name)].texts)]


def _keep(table: Table, names: list[str]) -> None:
    """Leave out the standard's other columns, which say nothing of capture."""
    wanted = {table.name(name) for name in names if table.has(name)}
    table.columns = {name: column for name, column in table.columns.items() if name in wanted}


def read_package(folder: FilePath, habitat: Sources | None, options: SpatialOptions) -> SpatialCaptures:
    """What `read_camtrap` does, once its arguments are gathered."""
    package = Path(folder).expanduser()
    package = package.parent if package.name.lower() == "datapackage.json" else package
    notes: list[str] = []
    deployments = _table(package, "deployments", options, notes)
    observations = _of_one_species(_table(package, "observations", options, notes), options)
    tag = observations.name(options.animal or "individualID")
    observations = _once_an_event(observations, tag)
    if deployments.has("timestampIssues"):
        doubtful = deployments.columns[deployments.name("timestampIssues")].where(says_yes)
        if doubtful.any():
            deployments.doubt("date", "timestampIssues says that this camera's clock may be wrong.", doubtful)

    sessions = [] if isinstance(options.session, bool) else names_in(options.session, "session")
    _with_locations(observations, deployments, [deployments.name(name) for name in sessions if deployments.has(name)])
    date = options.date or observations.name("eventStart" if observations.has("eventStart") else "timestamp")
    name_animals(observations, TagRoles((tag,), (tag,)))
    observations = _during_deployments(observations, deployments, date, options)
    options = replace(
        options,
        animal=tag,
        date=date,
        trap=_LOCATION,
        species=None,
        active=options.active or ("deploymentStart", "deploymentEnd"),
    )
    of_animals = _filled(observations, _OF_ANIMALS) if options.covariates is None else []
    of_cameras = _filled(deployments, _OF_CAMERAS) if options.trap_covariates is None else []
    _keep(observations, [*options.named_columns, *of_animals])
    _keep(deployments, [*options.named_columns, "longitude", "latitude", *of_cameras])
    return from_detection_rows(observations, [], deployments, habitat, options)


@passing_on(read_spatial, but=("exclusive", "snap", "locations", "sheet", "header"))
def read_camtrap(
    folder: FilePath,
    species: Codes = None,
    *,
    detector: str = "proximity",
    habitat: Sources | None = None,
    **arguments: object,
) -> SpatialCaptures:
    """Read the known animals of one species from a Camtrap DP package (Bubnicki et al. 2024).

    Each location is a detector, in use during its deployments. Each event counts once, and degrees are projected.

    Parameters
    ----------
    folder
        The package's folder or zip file, with deployments.csv and observations.csv.
    species
        The scientificName. It may be left out if only one species has an individualID.
    detector
        "proximity", or "count" to keep every event at a camera on one occasion.
    habitat, arguments
        Any other argument of `read_spatial`, such as `by`, `day_starts`, `untagged`, `session` or `crs`.
    """
    return read_package(folder, habitat, spatial_options(None, species=species, detector=detector, **arguments))
