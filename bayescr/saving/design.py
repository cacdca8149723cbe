"""What θ means, in a saved fit's document: each parameter's basis and centring, and the order of the parts."""

import numpy as np
from numpy.typing import NDArray

from bayescr.design.basis import Basis
from bayescr.errors import ModelError, listing
from bayescr.likelihood.assembly import Likelihood, Part
from bayescr.likelihood.covariate_grid import Grid, Scale
from bayescr.likelihood.specification import Parametrisation
from bayescr.saving.values import Document


def _write_basis(name: str, basis: Basis) -> Document:
    return {
        "name": name,
        "columns": basis.columns,
        "centring": list(basis.centring.items()),
        "held": list(basis.held.items()),
        "basis": basis.matrix,
        "roles": basis.roles,
        "scale": basis.scale,
        "interval": basis.interval,
        "curves": [{"term": term, "state": dict(state)} for term, state in basis.curves.items()],
        "origin": basis.origin,
    }


def _read_basis(parameter: Document) -> Basis:
    return Basis(
        columns=tuple(parameter["columns"]),
        centring=dict(parameter["centring"]),
        held=dict(parameter["held"]),
        matrix=parameter["basis"],
        roles=tuple(parameter["roles"]),
        scale=parameter["scale"],
        interval=parameter["interval"],
        curves={curve["term"]: curve["state"] for curve in parameter.get("curves", [])},
        origin=parameter.get("origin"),
    )


def _write_grid(name: str, grid: Grid) -> Document:
    scale = {"power": grid.scale.power, "centre": grid.scale.centre, "offset": grid.scale.offset}
    return {
        "name": name,
        "knots": grid.values,
        "widths": grid.widths,
        "mean": grid.mean,
        "sd": grid.sd,
        "scale": scale,
        "exact": grid.exact,
    }


def _read_grid(grid: Document) -> Grid:
    scale = Scale(grid["scale"]["power"], grid["scale"]["centre"], grid["scale"]["offset"])
    return Grid(grid["knots"], grid["widths"], grid["mean"], grid["sd"], scale, grid["exact"])


def _sizes(likelihood: Likelihood) -> dict[Part, int]:
    return {part: place.stop - place.start for part, place in likelihood.at.items()}


def write_design(likelihood: Likelihood) -> Document:
    """θ is each parameter's elements in the order listed, and then each set of random effects."""
    stored = likelihood.to_store()
    random = []
    for part, size in _sizes(likelihood).items():
        if isinstance(part, tuple):
            random.append({"parameter": part[0], "word": part[1], "size": size})
    return {
        "classes": stored.classes,
        "parameters": [_write_basis(name, basis) for name, basis in stored.bases.items()],
        "random_effects": random,
        "covariates": [_write_grid(name, grid) for name, grid in stored.grids.items()],
    }


def read_design(design: Document | None) -> Parametrisation | None:
    """The reverse of `write_design`. A fit from format 1 has none."""
    if design is None:
        return None
    bases = {parameter["name"]: _read_basis(parameter) for parameter in design["parameters"]}
    grids = {grid["name"]: _read_grid(grid) for grid in design["covariates"]}
    return Parametrisation(design["classes"], bases, grids)


def stored_positions(design: Document | None, likelihood: Likelihood, length: int) -> NDArray:
    """Where each element of the likelihood's θ is in a stored vector. Any elements after θ stay where they are."""
    if design is None:
        return np.arange(length)
    sizes: dict[Part, int] = {parameter["name"]: len(parameter["roles"]) for parameter in design["parameters"]}
    sizes |= {(effects["parameter"], effects["word"]): effects["size"] for effects in design["random_effects"]}
    if sizes != _sizes(likelihood):
        then = listing([parameter["name"] for parameter in design["parameters"]], 20)
        raise ModelError(
            f"The fit was saved with the parameters {then}, but its family now gives "
            f"{listing(likelihood.parameters, 20)}, or other numbers of them. "
            "Use the version of the family that made it, or refit."
        )
    starts = dict(zip(sizes, np.cumsum([0, *sizes.values()])))
    positions = [starts[part] + np.arange(sizes[part]) for part in likelihood.at]
    return np.concatenate([*positions, np.arange(likelihood.size, length)])
