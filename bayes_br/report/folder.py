"""Replacing the files of one run by those of the next, all together or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from bayes_br.errors import DataError
from bayes_br.files import PathLike, kept_as, locked


def check_writable(folder: PathLike, names: Collection[str]) -> None:
    """Refuse, before the work begins, a folder that could not take these files."""
    target = Path(folder).expanduser().absolute()
    nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        why = "you may not write to" if nearest.is_dir() else "there is a file at"
        raise DataError(f"Cannot write to {folder}: {why} {nearest}. Choose another folder.")
    if taken := [name for name in names if (target / name).is_dir()]:
        raise DataError(f"Cannot write {target / taken[0]}: it is a folder. Move it away first.")


def one_run(folder: PathLike, names: Collection[str], *leftovers: str) -> AbstractContextManager:
    """Check a report's folder, and keep other runs out of it for a block. See `locked`."""
    check_writable(folder, names)
    return locked(Path(folder, "report.html"), ".new-????????", ".earlier-????????", *leftovers)


@contextmanager
def written_together(folder: PathLike, names: Collection[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace all of `names` if the block succeeds.

    A name that the block does not write is removed, since it would belong to an earlier run.
    Other files in the folder are left alone. If a file cannot be replaced, the earlier run stays
    whole, and the new one is kept in a folder beside it.
    """
    check_writable(folder, names)
    target = Path(folder).expanduser()
    target.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".new-", dir=target))
    try:
        yield scratch
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    with _uninterrupted():
        try:
            _swap(scratch, target, names)
        except OSError as error:
            kept = kept_as(scratch, scratch.with_name(f"run-{scratch.name.removeprefix('.new-')}"))
            raise OSError(
                f"Cannot replace the files in {target} ({error}). One may be open in another "
                f"program. The finished run is kept in {kept}: use it there, or close the file and "
                "move it up."
            ) from error
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(scratch: Path, target: Path, names: Collection[str]) -> None:
    with ExitStack() as undo:
        earlier = Path(tempfile.mkdtemp(prefix=".earlier-", dir=target))
        undo.callback(earlier.rmdir)
        # All the old files leave before a new one comes, so even a power cut mixes no runs.
        for source, destination in ((target, earlier), (scratch, target)):
            for name in names:
                if os.path.lexists(source / name):
                    os.replace(source / name, destination / name)
                    undo.callback(os.replace, destination / name, source / name)
        undo.pop_all()
    shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block ends."""
    arrived: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.signal(number, lambda which, _: arrived.append(which))
                stack.callback(signal.signal, number, handler)
        yield
    for which in arrived:
        signal.raise_signal(which)
