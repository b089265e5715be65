"""Writing files whole and by one run at a time, and tables that are safe in a spreadsheet."""

import errno
import glob
import io
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from bayes_br.errors import DataError

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def locked(path: PathLike, *leftovers: str) -> Iterator[None]:
    """Keep other runs from writing `path` during the block, and remove what a killed one left.

    That is its scratch files from `written_whole`, and whatever in its folder matches the glob
    patterns `leftovers`. The system releases the lock of a process that dies.
    """
    target = Path(path).expanduser().resolve()
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        with _explained(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire()
    except filelock.Timeout:
        raise DataError(
            f"Another run is writing {target}. Wait for it to end, or write somewhere else."
        ) from None
    try:
        for pattern in (f".{glob.escape(target.name)}.{'?' * 8}.part", *leftovers):
            for left in list(target.parent.glob(pattern)):
                shutil.rmtree(left) if left.is_dir() else left.unlink()
        yield
    finally:
        with suppress(OSError):  # Safe while it is held: filelock never locks a removed file.
            os.unlink(lock.lock_file)
        lock.release()


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    """Turn a failure to write into one plain sentence."""
    try:
        yield
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        raise DataError(
            f"Cannot write {target}: {error.strerror}. Choose a file in a folder that you can "
            "write to."
        ) from error
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        why = os.strerror(error.errno or 0)
        raise OSError(f"Cannot write {target}: {why}. Make room, or write elsewhere.") from None


@contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it there only if the block succeeds."""
    target = Path(path).expanduser()
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    with _explained(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise
        _put_in_place(scratch, target)


def _put_in_place(scratch: Path, target: Path) -> None:
    try:
        os.replace(scratch, target)
    except OSError as error:
        if not scratch.exists() or not target.is_file():
            scratch.unlink(missing_ok=True)
            raise
        kept = kept_as(scratch, target.with_stem(f"{target.stem}-{uuid.uuid4().hex[:8]}"))
        raise DataError(
            f"Cannot replace {target}: {error.strerror}. It may be open in another program. The "
            f"new file is kept as {kept}."
        ) from error


def kept_as(scratch: Path, name: Path) -> Path:
    """Give finished work a name that shows, if it can have one. Returns where it is."""
    try:
        return scratch.rename(name)
    except OSError:
        return scratch


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text, whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_netcdf(groups: Mapping[str, Any], path: PathLike, **packing: Any) -> None:
    """Write xarray objects by their group, "/" first. `packing` is the encoding of all numbers."""
    buffer = io.BytesIO()  # HDF5 does not survive a full disk.
    for name, group in groups.items():
        held = group.variables.items() if packing else ()
        encoding = {key: packing for key, v in held if v.dtype.kind in "fiub" and v.ndim and v.size}
        mode = "w" if name == "/" else "a"
        group.to_netcdf(buffer, mode=mode, group=name, engine="h5netcdf", encoding=encoding)
    with written_whole(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of a table, so that a spreadsheet runs none of it."""
    with written_whole(path) as scratch:
        with_text_as_text(table).to_csv(scratch, index=False, encoding="utf-8")


def with_text_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before text that would run as a formula."""
    safe = table.apply(lambda cells: cells if cells.dtype.kind in "fiubM" else cells.map(_as_text))
    return safe.rename(columns=_as_text)


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell
