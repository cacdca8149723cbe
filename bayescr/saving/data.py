"""The data and masks in a saved fit's document. Every field is named here, so our classes are free to change."""

import numpy as np

from bayescr.encounters.animals import Animals
from bayescr.encounters.histories import Histories
from bayescr.encounters.mask import Mask
from bayescr.encounters.searched import Searched
from bayescr.encounters.spatial import SpatialCaptures, Survey
from bayescr.encounters.studies import Studies, Table
from bayescr.encounters.varying import Varying
from bayescr.errors import ModelError
from bayescr.saving.values import Document, read_table, write_table


def write_mask(mask: Mask) -> Document:
    """A mask's cells."""
    return {"points": mask.points, "cell_area": mask.cell_area, "covariates": write_table(mask.covariates)}


def read_mask(mask: Document) -> Mask:
    """The reverse of `write_mask`."""
    return Mask(mask["points"], mask["cell_area"], read_table(mask["covariates"]))


def _write_searched(searched: Searched) -> Document:
    return {"starts": searched.starts, "ends": searched.ends, "owner": searched.owner, "is_area": searched.is_area}


def _read_searched(searched: Document) -> Searched:
    return Searched(searched["starts"], searched["ends"], searched["owner"], searched["is_area"])


def _write_survey(survey: Survey) -> Document:
    return {
        "name": survey.name,
        "detectors": survey.detectors,
        "xy": survey.xy,
        "effort": survey.effort,
        "covariates": write_table(survey.covariates),
        "habitat": None if survey.habitat is None else write_mask(survey.habitat),
        "polygons": [list(rings) for rings in survey.polygons],
        "units": survey.units,
        "crs": survey.crs,
        "given_crs": survey.given_crs,
        "dates": survey.dates,
        "searched": None if survey.searched is None else _write_searched(survey.searched),
    }


def _read_survey(survey: Document) -> Survey:
    return Survey(
        name=survey["name"],
        detectors=tuple(survey["detectors"]),
        xy=survey["xy"],
        effort=survey["effort"],
        covariates=read_table(survey["covariates"]),
        habitat=None if survey["habitat"] is None else read_mask(survey["habitat"]),
        polygons=survey["polygons"],
        units=survey["units"],
        crs=survey.get("crs"),
        given_crs=survey.get("given_crs"),
        dates=tuple(survey.get("dates", ())),
        searched=None if survey.get("searched") is None else _read_searched(survey["searched"]),
    )


def _read_varying(covariate: Document) -> Varying:
    return Varying(covariate["values"], None if covariate["levels"] is None else tuple(covariate["levels"]))


def write_data(data: Animals) -> Document:
    """Capture histories, spatial captures, a table, or several of these."""
    if isinstance(data, Studies):
        return {"studies": [{"name": name, "data": write_data(part)} for name, part in data.parts.items()]}
    animals = {
        "kind": data.kind,
        "source": data.source,
        "notes": data.notes,
        "ids": data.ids.tolist(),
        "counts": data.counts,
        "covariates": write_table(data.covariates),
        "groups": data.groups,
    }
    if isinstance(data, Table):
        return animals
    if isinstance(data, Histories):
        histories = {
            "y": data.y,
            "lost": data.lost,
            "occasions": data.occasions,
            "intervals": data.intervals,
            "states": data.states,
            "measurements": [{"name": name, "values": values} for name, values in data.measurements.items()],
            "only_live": data.only_live,
            "varying": [
                {"name": name, "values": own.values, "levels": own.levels} for name, own in data.varying.items()
            ],
            "initial_age": data.initial_age,
        }
        return animals | {"histories": histories}
    if isinstance(data, SpatialCaptures):
        spatial = {
            "detector": data.detector,
            "surveys": [_write_survey(survey) for survey in data.surveys],
            "detections": data.detections,
            "animal": data.animal,
            "session": data.session,
            "death": data.death,
            "spots": data.spots,
            "exclusive": data.exclusive,
            "intervals": data.intervals,
        }
        return animals | {"spatial": spatial}
    raise ModelError(f"Data of the kind {type(data).__name__} cannot be saved.")


def read_data(data: Document) -> Animals:
    """The reverse of `write_data`."""
    if "studies" in data:
        return Studies.of({part["name"]: read_data(part["data"]) for part in data["studies"]})
    animals: Document = {
        "kind": data["kind"],
        "source": data["source"],
        "notes": tuple(data["notes"]),
        "ids": np.array(data["ids"], str),
        "counts": data["counts"],
        "covariates": read_table(data["covariates"]),
        "groups": tuple(data["groups"]),
    }
    if "histories" in data:
        histories = data["histories"]
        return Histories(
            y=histories["y"],
            lost=histories["lost"],
            occasions=tuple(histories["occasions"]),
            intervals=histories["intervals"],
            states=tuple(histories["states"]),
            measurements={measured["name"]: measured["values"] for measured in histories["measurements"]},
            only_live=bool(histories.get("only_live", False)),
            varying={own["name"]: _read_varying(own) for own in histories.get("varying", [])},
            initial_age=histories.get("initial_age"),
            **animals,
        )
    if "spatial" not in data:
        return Table(**animals)
    spatial = data["spatial"]
    return SpatialCaptures(
        detector=spatial["detector"],
        surveys=tuple(_read_survey(survey) for survey in spatial["surveys"]),
        detections=spatial["detections"],
        animal=spatial["animal"],
        session=spatial["session"],
        death=spatial["death"],
        intervals=spatial.get("intervals"),
        spots=spatial.get("spots"),
        exclusive=bool(spatial.get("exclusive", False)),
        **animals,
    )
