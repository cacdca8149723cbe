"""Tell a GIS file by its first bytes, and gather it with its companions, from a folder or a zip.

GDAL is only ever given these bytes, never the user's path, so it follows no link, URL or virtual file.
"""

import importlib
import io
import lzma
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from bayescr.errors import DataError, listing, suggest
from bayescr.io.text import FilePath, read_bytes
from bayescr.limits import check_limit

_STARTS = {
    "shapefile": (b"\0\0\x27\x0a",),
    "GeoPackage": (b"SQLite format 3\0",),
    "GeoTIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_ENDINGS = {".shp": "shapefile", ".gpkg": "GeoPackage", ".tif": "GeoTIFF", ".tiff": "GeoTIFF"}
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".tfw", ".tifw", ".wld", ".aux.xml", ".msk")


@dataclass(frozen=True)
class GisFile:
    """A file's bytes, those of its companions by their endings, and the layer that is still to be chosen in it."""

    name: str
    kind: str
    contents: bytes
    companions: dict[str, bytes]
    layer: str | None


def require(name: str, *packages: str) -> None:
    """Refuse a file if the packages that read it are not installed."""
    for package in packages:
        try:
            importlib.import_module(package)
        except ImportError:
            raise DataError(f'Reading {name} needs {package}. Install it with: pip install "bayescr[gis]"') from None


def first_bytes(path: FilePath) -> bytes:
    """The start of a file, or nothing if it cannot be opened."""
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(100)
    except (OSError, ValueError):
        return b""


def _kind(start: bytes) -> str | None:
    return next((kind for kind, starts in _STARTS.items() if start.startswith(starts)), None)


def _companions(main: str, names: list[str]) -> dict[str, str]:
    """Those of `names` that go with a file, such as forest.prj or cover.tif.aux.xml, by their endings."""
    stem = main.rpartition(".")[0] or main
    found = {}
    for ending in _COMPANIONS:
        for name in names:
            if name.lower() in (stem.lower() + ending, main.lower() + ending):
                found[ending] = name
    return found


def _checked(name: str, contents: bytes, companions: dict[str, bytes], layer: str | None) -> GisFile:
    kind = _kind(contents)
    if kind is None:
        expected = _ENDINGS[Path(name).suffix.lower()]
        raise DataError(f"{name} is damaged, or is not a {expected}. Export it again from your GIS.")
    return GisFile(name, kind, contents, companions, layer)


def _chosen_member(members: list[str], name: str, layer: str | None) -> tuple[str, str | None]:
    """The file in a zip that is meant, and layer= if it was not used to choose."""
    called = [member for member in members if layer in (member, PurePosixPath(member).name, PurePosixPath(member).stem)]
    if len(called) == 1:
        return called[0], None
    if len(members) == 1:
        return members[0], layer
    if layer is None or called:
        raise DataError(f"{name} holds {len(members)} maps ({listing(members)}). Name one with layer=.")
    raise DataError(f"{name} has no layer {layer!r}. {suggest(layer, members)}")


def _from_zip(path: Path, layer: str | None) -> GisFile | None:
    """The map in a zip, or None if it has none, as a workbook has not."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
        members = [name for name in names if PurePosixPath(name).suffix.lower() in _ENDINGS]
        if not members or "[Content_Types].xml" in names:
            return None
        main, layer = _chosen_member(members, path.name, layer)
        others = _companions(main, names)
        size = sum(archive.getinfo(name).file_size for name in [main, *others.values()])
        check_limit("bytes in a GIS file, unpacked", size, f"Clip {path.name} to the study area.")
        contents = {}
        for name in [main, *others.values()]:
            with archive.open(name) as member:
                contents[name] = member.read(archive.getinfo(name).file_size)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, UnicodeError) as error:
        if path.suffix.lower() != ".zip":
            return None
        raise DataError(f"{path.name} is damaged, or locked ({error}). Zip it again.") from None
    companions = {ending: contents[name] for ending, name in others.items()}
    return _checked(PurePosixPath(main).name, contents[main], companions, layer)


def gis_file(source: FilePath, layer: str | None) -> GisFile | None:
    """A shapefile, GeoPackage or GeoTIFF, or None if the path is to something else."""
    path = Path(source).expanduser()
    if path.suffix.lower() in (".shx", ".dbf", ".prj"):
        path = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return _from_zip(path, layer)
    if _kind(start) is None and path.suffix.lower() not in _ENDINGS:
        return None
    contents = read_bytes(path)
    others = _companions(path.name, [file.name for file in path.parent.iterdir()])
    size = len(contents) + sum(path.with_name(name).lstat().st_size for name in others.values())
    check_limit("bytes in a GIS file, unpacked", size, f"Clip {path.name} to the study area.")
    companions = {ending: read_bytes(path.with_name(name)) for ending, name in others.items()}
    return _checked(path.name, contents, companions, layer)
