"""The results of one model, each saved as soon as it is done, until its report is written."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bayes_br.case_study.analysis import Store
from bayes_br.errors import warn

LEFTOVERS = (
    *(f"unfinished/{kind}.nc" for kind in ("bootstrap", "jackknife", "posterior")),
    "unfinished/.*.part",
)


class Unfinished(Store):
    """The folder `unfinished` within `out`. If the block fails, what is done stays there.

    A result that cannot be saved does not stop the analysis, whose findings can still be shown.
    """

    def __init__(self, out: Path) -> None:
        self.folder = out.expanduser() / "unfinished"
        self._files: list[Path] = []
        self._error: OSError | None = None

    def result(self, kind: str, compute: Callable[[], Any], *inputs: Any) -> Any:
        if (found := compute()) is not None:
            try:
                found.save(path := self.folder / f"{kind}.nc")
                self._files.append(path)
            except OSError as error:
                self._error = self._error or error
        return found

    def check_saved(self) -> None:
        """Raise the error of any result that could not be saved."""
        if self._error:
            raise self._error

    def move_to(self, folder: Path) -> None:
        """Hand the files over, once all else is written."""
        while self._files:
            os.replace(self._files[-1], folder / self._files[-1].name)
            self._files.pop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._files:
            names = ", ".join(file.name for file in self._files)
            warn(f"Finished, and kept in {self.folder} until the next run there: {names}.")
        with suppress(OSError):
            self.folder.rmdir()
