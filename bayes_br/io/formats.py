"""What kind of file a path holds, going by its content, and unpacking those that need it."""

import atexit
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO

from bayes_br.errors import DataError

_DAMAGED_ARCHIVE = (
    *(gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, NotImplementedError, UnicodeDecodeError),
)
_ZARR_MARKS = ("zarr.json", ".zgroup")
_READ = {rb"CDF[\x01\x02\x05]|\x89HDF": "netcdf", rb"PAR1[\x00-\x1f]": "parquet"}
_TO_NETCDF = "Convert it to NetCDF"
_TO_TABLE = "Save it as CSV or Parquet"
_NOT_READ = {
    rb"([^\n]{0,40}\r\r\n){0,3}GRIB...[\x00-\x02]|GRIB\x00": (
        "GRIB",
        "Convert it, as with: cdo -f nc copy in.grib out.nc",
    ),
    rb"BUFR...[\x00-\x04]": ("BUFR", _TO_TABLE),
    rb"\x0e\x03\x13\x01": ("HDF4", f"{_TO_NETCDF}, as with h4tonccf"),
    rb"II[*+]\x00|MM\x00[*+]": ("TIFF or GeoTIFF", f"{_TO_NETCDF}, as with gdal_translate"),
    rb"ARROW1|FEA1": (
        "Feather or Arrow",
        "Open it with pandas.read_feather, and pass the DataFrame",
    ),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("R's own format", f"{_TO_TABLE} from R"),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _TO_TABLE),
    rb"\x93NUMPY": ("a NumPy array, which has no dates or sites", "Wrap it in a DataArray"),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code", _TO_TABLE),
    rb"SQLite format 3": ("an SQLite database or GeoPackage", _TO_TABLE),
    rb"\x00\x00\x27\x0a": ("a shapefile", _TO_TABLE),
    rb"%PDF-": ("a PDF", "Ask its source for the table as CSV"),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x1f\x9d|.{257}ustar": (
        "an archive other than zip or gzip",
        "Unpack it",
    ),
}
_HEAD = 300


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / name).is_file() for name in _ZARR_MARKS)


def identified(path: Path) -> list[tuple[Path, str]]:
    """The files to read for a path, each with its kind: "netcdf", "zarr", "parquet" or "table".

    An archive of anything but tables is unpacked into a folder that lasts until Python exits,
    since a lazy series reads its files later.
    """
    if is_zarr(path):
        return [(path, "zarr")]
    with reading(path):
        with path.open("rb") as file:
            head = file.read(_HEAD)
        if not head.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            return [(path, _kind(head, path))]
        status = path.stat()
        found = _unpacked(path.resolve(), status.st_mtime_ns, status.st_size)
        if not all(file.exists() for file, _ in found):  # The system has cleared its scratch.
            _unpacked.cache_clear()
            return identified(path)
        return found or [(path, "table")]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a damaged archive, or a file that cannot be opened, into a clear refusal."""
    try:
        yield
    except _DAMAGED_ARCHIVE as error:
        raise DataError(
            f"{path} is damaged or cut short ({error}). Copy or download it again."
        ) from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None


def _kind(head: bytes, source: object) -> str:
    for pattern, (name, remedy) in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise DataError(f"{source} is {name}, and is not read. {remedy}.", subject=name)
    return next((kind for start, kind in _READ.items() if re.match(start, head)), "table")


@cache
def _unpacked(path: Path, *_version: int) -> list[tuple[Path, str]]:
    """The files in an archive, or none if it holds only tables, which are read in memory."""
    if not zipfile.is_zipfile(path):
        with path.open("rb") as raw:
            if raw.read(2) == b"PK":
                raise zipfile.BadZipFile("its list of files is missing")
        with gzip.open(path) as file:
            if (kind := _kind(file.read(_HEAD), f"The file in {path}")) == "table":
                return []
            return [(_copied(file, _scratch(path) / path.stem, path), kind)]
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        if any(member.flag_bits & 1 or member.filename.startswith("xl/") for member in members):
            return []
        if marks := [Path(m.filename) for m in members if Path(m.filename).name in _ZARR_MARKS]:
            folder = _scratch(path)
            _check_room(sum(member.file_size for member in members), folder, path)
            extracted = [Path(archive.extract(member, folder)) for member in members]
            stores = [file.parent for file in extracted if file.name == marks[0].name]
            return [(min(stores, key=lambda store: len(store.parts)), "zarr")]
        kinds = {}
        for member in members:
            with archive.open(member) as packed:
                kinds[member] = _kind(packed.read(_HEAD), f"{member.filename} in {path}")
        # What comes with NetCDF files is their provenance or their licence.
        if not (wanted := [member for member in members if kinds[member] != "table"]):
            return []
        folder = _scratch(path)
        _check_room(sum(member.file_size for member in wanted), folder, path)
        return [(Path(archive.extract(member, folder)), kinds[member]) for member in wanted]


def _scratch(archive: Path) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="bayes_br-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / archive.name).mkdir()
    return folder / archive.name


def _copied(file: IO[bytes] | gzip.GzipFile, target: Path, archive: Path) -> Path:
    file.seek(0)
    with target.open("wb") as copy:
        while piece := file.read(2**24):
            _check_room(len(piece), target.parent, archive)
            copy.write(piece)
    return target


def _check_room(size: int, folder: Path, archive: Path) -> None:
    if size > shutil.disk_usage(folder).free - 2**28:
        shutil.rmtree(folder, ignore_errors=True)
        raise DataError(
            f"There is no room to unpack {archive} in {tempfile.gettempdir()}. Unpack it yourself, "
            "or set TMPDIR to a larger disk."
        )
