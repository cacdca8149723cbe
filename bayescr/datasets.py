"""Example data: small sets that come with the package, and public ones that are downloaded on first use."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bayescr.encounters.histories import Histories
from bayescr.encounters.spatial import SpatialCaptures
from bayescr.errors import DataError, suggest
from bayescr.io.read import read
from bayescr.io.spatial import read_spatial

__all__ = ["load", "names", "path"]

_HERE = Path(__file__).parent
_BUNDLED = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parent / "data"  # installed, or a checkout
_HOST = "https://raw.githubusercontent.com"
_PUBLIC = {  # the SHA-256 of each file, by repository, commit and folder
    "jlaake/RMark/63fb155cec97fe6eaaf9bcd15ba5af07895c84ae/RMark/inst/extdata": {
        "dipper.inp": "3de419ffd3a0e1198ab32179a549c49a875abee7ff35a507fe609bdfc5d7a927",
        "edwardsandeberhardt.inp": "e0e06fe5a224c8accdee6414a8e932104c8b575a4a7b56aec369fa49510b2312",
        "robust.inp": "778ac006862e079e1945fb3f857bbbff881f1c92a83b583d97bb78745c3115b7",
        "brownadt.inp": "3c6387db2c5f93ac9f67a5ac48b8c6788760a70f4f24721edd8a9e130bf6f41a",
        "chase.inp": "f4bbbfe5dfbcc1d696f60d78d87d00f601c502d2142e3aeaf58830ae19b749e4",
    },
    "oliviergimenez/R2ucare/5959e76258688eaeaad401363068fccb023a73a5/inst/extdata": {
        "geese.inp": "3fdd13d0303baa8bc11e0e5a02bc12a37c93ce8aae01c276e4e39d80cd08f930",
    },
    "MurrayEfford/SECRbook/297d519dd03c58c62cdfdae7e5a639dcc49dd5c2/data": {
        "hareCH6capt.txt": "05802f40289a56444cc60a7245d5698fb48ca541df03e0a009986acec3d9b5da",
        "hareCH6trap.txt": "16feafba0398f19e5bf3f476d831ec3796d0ce1fd26844b0d0ef06b32857c637",
    },
    "cran/SPACECAP/197ec5e7d600cb52aee1eddda9e4ba4d27fcf9d2/inst/extdata": {
        "tigerCH.csv": "61ee2474c70d0be0d16e272269578bb533b4a85cc18da5ed7b8a0ec96dd5c93e",
        "tigerTraps.csv": "4aaba744d816887d4b29865a0388822ce97dbed090fece22d64f57c18c6ac26d",
        "tigerHabitat.csv": "9ac3594c2abaae58104c856e76c5e79e32146fd6bf6b8d1b21132a7e8ebd9d2e",
    },
    "cran/secr/c7fd489b1c073ac7763f380e044e5ba4eeb30b18/inst/extdata": {
        "stoatcapt.txt": "48a3feef550a5f4b7896fc4cda9b11f9eb1fae68a1384f36312c644c0d674dbf",
        "stoattrap.txt": "c3b2670cff09cbe08aced12caa2ebd5f63f2db65ba2958deab24d99a1d565a09",
    },
}


def _public_files() -> dict[str, tuple[str, str]]:
    """The address and the SHA-256 of each public file."""
    sources = {}
    for folder, digests in _PUBLIC.items():
        for name, digest in digests.items():
            sources[name] = (f"{_HOST}/{folder}/{name}", digest)
    return sources


def path(file: str) -> Path:
    """Where a data file is: bundled, in the folder that BAYESCR_DATA names, or downloaded and checked."""
    if file in os.listdir(_BUNDLED):
        return _BUNDLED / file
    sources = _public_files()
    if file not in sources:
        raise DataError(f"There is no example file {file!r}. {suggest(file, [*os.listdir(_BUNDLED), *sources])}")
    url, digest = sources[file]
    folder = os.environ.get("BAYESCR_DATA")
    if folder:
        if not Path(folder, file).is_file():
            raise DataError(
                f"{file} is not in {folder}, the folder that BAYESCR_DATA names. "
                f"Put it there from {url}, or unset BAYESCR_DATA."
            )
        return Path(folder, file)
    import pooch  # noqa: PLC0415 (slow to import)

    try:
        return Path(pooch.retrieve(url, f"sha256:{digest}", file, pooch.os_cache("bayescr")))
    except (OSError, ValueError) as error:
        raise DataError(
            f"Could not download {file} ({type(error).__name__}). "
            f"If you are offline, fetch {url} some other way and set "
            "BAYESCR_DATA to its folder. The bundled data sets need no download."
        ) from None


def _counts(file: str) -> pd.DataFrame:
    return pd.read_csv(path(file), index_col=0)


def _dipper_marray() -> Histories:
    table = _counts("dipper_marray.csv")
    return Histories.from_marray(table.iloc[:, 1:], table["released"])


_SETS: dict[str, Callable[[], Histories | SpatialCaptures]] = {
    "deermice": lambda: read(path("deermice.csv")),
    "prinia": lambda: read(path("prinia.csv")),
    "hare_frequencies": lambda: Histories.from_frequencies(_counts("hares.csv")["f"], 6),
    "hare_first_captures": lambda: Histories.from_removals(_counts("hares.csv")["u"]),
    "dipper_marray": _dipper_marray,
    "simulated_ponds": lambda: read(path("simulated_ponds.csv")),
    "simulated_field_sheet": lambda: read(path("simulated_field_sheet.csv"), by="year", groups="sex"),
    "simulated_robust": lambda: read(path("simulated_robust.inp"), intervals=[0, 0, 1] * 4 + [0, 0]),
    "simulated_recoveries": lambda: read(path("simulated_recoveries.inp")),
    "simulated_breeders": lambda: read(path("simulated_breeders.csv")),
    "simulated_live_dead": lambda: read(path("simulated_live_dead.csv"), live_dead=True),
    "simulated_collars": lambda: read(path("simulated_collars.csv"), live_dead=True, groups="sex"),
    "simulated_stopover": lambda: read(path("simulated_stopover.csv")),
    "simulated_tags": lambda: read(path("simulated_tags.csv")),
    "simulated_mates": lambda: read(path("simulated_mates.csv")),
    "simulated_shrikes": lambda: read(
        path("simulated_shrikes.csv"), initial_age="ringed_at", occasions=list(range(2005, 2020))
    ),
    "simulated_cameras": lambda: read_spatial(
        path("simulated_captures.txt"), path("simulated_cameras.txt"), detector="proximity"
    ),
    "simulated_leopards": lambda: read_spatial(
        path("simulated_photographs.csv"),
        path("simulated_deployments.csv"),
        detector="proximity",
        session="year",
        active=("setup", "retrieval"),
        by="day",
    ),
    "simulated_lizards": lambda: read_spatial(
        path("simulated_finds.csv"), path("simulated_plots.csv"), detector="polygon", exclusive=True
    ),
    "dipper": lambda: read(path("dipper.inp"), groups={"sex": ["male", "female"]}),
    "edwardsandeberhardt": lambda: read(path("edwardsandeberhardt.inp")),
    "robust": lambda: read(path("robust.inp"), intervals=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]),
    "brownadt": lambda: read(path("brownadt.inp")),
    "chase": lambda: read(path("chase.inp"), groups={"stage": ["adult", "jack"]}),
    "geese": lambda: read(path("geese.inp")),
    "hare": lambda: read_spatial(path("hareCH6capt.txt"), path("hareCH6trap.txt"), detector="single"),
    "stoat": lambda: read_spatial(path("stoatcapt.txt"), path("stoattrap.txt"), detector="proximity"),
    "tiger": lambda: read_spatial(
        path("tigerCH.csv"),
        path("tigerTraps.csv"),
        detector="proximity",
        habitat=path("tigerHabitat.csv"),
        cell_area=33.6,
    ),
}


def names() -> list[str]:
    """The data sets that `load` knows. Their sources and credits are in data/README.md."""
    return list(_SETS)


def load(name: str) -> Histories | SpatialCaptures:
    """An example data set, ready to fit.

    Examples
    --------
    >>> load("deermice").n_animals
    38
    """
    if name not in _SETS:
        raise DataError(f"There is no data set {name!r}. {suggest(name, _SETS)}")
    return _SETS[name]()
