"""One file from a server into the cache: whole and of the right kind, or not at all."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import pooch
import requests
from tqdm.auto import tqdm

from bayes_br.errors import DataError, check_count
from bayes_br.files import PathLike, written_whole

FIRST_PAUSE = 1.0
_WORTH_RETRYING = (408, 425, 429)


class NotOnServer(DataError):
    """The server has no such file."""


def cache_folder(folder: PathLike | None, source: str) -> Path:
    """The user's folder, or this source's part of the cache."""
    if folder is not None:
        return Path(folder).expanduser()
    return (
        Path(os.environ.get("BAYES_BR_CACHE") or pooch.os_cache("bayes_br")).expanduser() / source
    )


@dataclass(frozen=True)
class Server:
    """Where files come from, and how patiently to ask for them."""

    url: str
    timeout: float
    retries: int
    refresh: bool
    progressbar: bool

    def __post_init__(self) -> None:
        check_count("retries", self.retries, least=0)
        if not isinstance(self.timeout, Real) or not 0 < float(self.timeout) < 1e6:
            raise DataError(f"timeout must be a positive number of seconds, not {self.timeout!r}.")
        if not str(self.url).startswith(("http://", "https://")):
            raise DataError(
                f"url={self.url!r} must start with https:// or http://. To use files that you "
                "already have, pass them to read_series or read_enso."
            )

    def fetch(self, name: str, target: Path, check: Callable[[Path], object]) -> Path:
        """Download `name` unless it is cached. `check` raises DataError for a wrong file."""
        if target.exists() and not self.refresh:
            return target
        url = f"{self.url.rstrip('/')}/{name}"
        for attempt in range(self.retries + 1):
            if attempt:
                time.sleep(FIRST_PAUSE * min(2 ** (attempt - 1), 30))
            try:
                with written_whole(target) as scratch:
                    self._download(url, scratch, target.name)
                    if fault := _fault_in(scratch, check):
                        raise requests.RequestException(fault)
                return target
            except requests.HTTPError as error:
                status = error.response.status_code if error.response is not None else 500
                reason = f"the server answered with status {status}"
                if status in (404, 410):
                    raise NotOnServer(
                        f"There is no {url}. Check the name or year; if the data have moved, give "
                        "their new folder as url=."
                    ) from None
                if status < 500 and status not in _WORTH_RETRYING:
                    break
            except requests.RequestException as error:
                reason = _in_words(error, self.timeout)
            except OSError as error:
                raise DataError(
                    f"Cannot save {target}: {error.strerror}. Try another folder."
                ) from None
        raise DataError(
            f"Could not download {url} in {attempt + 1} attempt{'s' * (attempt > 0)}: {reason}. "
            "Files that arrived whole are kept, so run it again later, or give a mirror as url=."
        )

    def _download(self, url: str, scratch: Path, label: str) -> None:
        # Not pooch.retrieve, which wants a checksum: the producers revise their files.
        with tqdm(
            total=1,
            desc=label,
            unit="B",
            unit_scale=True,
            leave=False,
            disable=not self.progressbar,
        ) as bar:
            download = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**18, timeout=self.timeout)
            download(url, scratch, None)


def _fault_in(file: Path, check: Callable[[Path], object]) -> str | None:
    with file.open("rb") as opened:
        if opened.read(200).lstrip().startswith(b"<"):
            return "the server sent a web page instead of the file"
    try:
        check(file)
    except DataError as error:
        cause = str(error).replace(str(file), "it").split(". ")[0]
        return f"what arrived is not the file expected ({cause})"
    return None


def _in_words(error: requests.RequestException, timeout: float) -> str:
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"the server was silent for {timeout:g} s"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate could not be verified"
    if isinstance(error, requests.ConnectionError):
        return "the server could not be reached"
    return str(error)
