"""One file from a server into the cache: whole and of the right kind, or not at all."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import pooch
import requests
from tqdm.auto import tqdm
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError, ReadTimeoutError

from bayes_br.errors import DataError, Remedy, check_count
from bayes_br.files import PathLike, written_whole

FIRST_PAUSE = 1.0
_WORTH_RETRYING = (408, 425, 429, *range(500, 600))
_LONGEST_WAIT = 600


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
            raise DataError(
                Remedy("timeout", python="timeout"),
                f" must be a positive number of seconds, not {self.timeout!r}.",
            )
        if not str(self.url).startswith(("http://", "https://")):
            raise DataError(
                Remedy("url", self.url),
                " must start with https:// or http://. To use files that you "
                "already have, pass them to read_series or read_enso.",
            )

    def fetch(self, name: str, target: Path, check: Callable[[Path], object]) -> Path:
        """Download `name` unless it is cached. `check` raises DataError for a wrong file."""
        if target.exists() and not self.refresh:
            return target
        url = f"{self.url.rstrip('/')}/{name}"
        # Not mounted on a session, where it would see nothing of a transfer that goes wrong later.
        retry = Retry(
            self.retries,
            status_forcelist=_WORTH_RETRYING,
            backoff_factor=FIRST_PAUSE,
            backoff_max=30,
        )
        while failure := self._attempt(url, target, check):
            reason, answer = failure
            attempts, wait = len(retry.history) + 1, _asked_wait(retry, answer)
            if wait > _LONGEST_WAIT:
                reason += f", and asks for a wait of {wait / 60:.0f} minutes"
            elif answer is None or retry.is_retry("GET", answer.status):
                with suppress(MaxRetryError):
                    retry = retry.increment("GET", url)
                    retry.sleep(answer if wait else None)
                    continue
            found = f"Could not download {url} in {attempts} attempt{'s' * (attempts > 1)}"
            kept = "Files that arrived whole are kept, so run it again later, or give a mirror as "
            raise DataError(f"{found}: {reason}. {kept}", Remedy("url"), ".")
        return target

    def _attempt(
        self, url: str, target: Path, check: Callable[[Path], object]
    ) -> tuple[str, Any] | None:
        """Download once. If that fails, give the reason, and the server's answer if it refused."""
        try:
            with written_whole(target) as scratch:
                self._download(url, scratch, target.name)
                if fault := _fault_in(scratch, check):
                    raise requests.RequestException(fault)
        except requests.HTTPError as error:
            answer = error.response.raw  # type: ignore[union-attr]
            if answer.status in (404, 410):
                moved = "Check the name or year; if the data have moved, give their new folder as "
                raise NotOnServer(f"There is no {url}. {moved}", Remedy("url"), ".") from None
            return f"the server answered with status {answer.status}", answer
        except requests.RequestException as error:
            return _in_words(error, self.timeout), None
        except OSError as error:
            raise DataError(
                f"Cannot save {target}: {error.strerror}. Try another folder."
            ) from None
        return None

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


def _asked_wait(retry: Retry, answer: Any) -> float:
    """The seconds that the server asks for in Retry-After."""
    try:
        return (answer is not None and retry.get_retry_after(answer)) or 0
    except InvalidHeader:
        return 0


def _fault_in(file: Path, check: Callable[[Path], object]) -> str | None:
    with file.open("rb") as opened:
        if opened.read(200).lstrip().startswith(b"<"):
            return "the server sent a web page instead of the file"
    try:
        check(file)
    except DataError as error:
        return f"what arrived is not the file expected ({error})"
    return None


def _in_words(error: requests.RequestException, timeout: float) -> str:
    if any(isinstance(e, requests.Timeout | ReadTimeoutError) for e in (error, *error.args)):
        return f"the server was silent for {timeout:g} s"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate could not be verified"
    if isinstance(error, requests.ConnectionError):
        return "the server could not be reached"
    return str(error)
