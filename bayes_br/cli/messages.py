"""What the terminal shows: errors without tracebacks, each warning once, and remedies as flags."""

import logging
import re
import shlex
import shutil
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from typing import Any, NoReturn

import typer

from bayes_br.errors import BayesBRWarning, ConvergenceError, DataError, Message, Remedy

_INTERRUPTED = 130
_FLAGS = (
    "variable|decimal|encoding|sheet|block|missing|crs|bounds|resolution|mask|url|states|method|"
    "smoothness|neighbours|validation|regions|series"
)
_REMEDIES = (
    (r"margins=br\.Margins\(loc='([^']*)'\)", r'--loc "\1"'),
    (r"margins='(frechet|ranks)'", r"--margins \1"),
    (r"Leave margins out", "Leave --margins out"),
    (r"dayfirst=True", "--dayfirst"),
    (r"dayfirst=False", "--monthfirst"),
    (r"dayfirst=", "--dayfirst"),
    (r"refresh=True", "--refresh"),
    (r"set anisotropic=False", "use --no-anisotropic"),
    (r"missing=\[\]", "--missing none"),
    (r"missing=\[([^]]*)\]", lambda m: " ".join(f"--missing {c}" for c in m[1].split(", "))),
    (r"pass covariates=\{'enso': \.\.\.\}", "give --enso FILE"),
    (r", or pass covariates=\{.*?\}", ""),
    (r"Give base_period=\(first, last\) within it", "Give a file of anomalies instead"),
    (r"Set anisotropic=True", "Give --anisotropic"),
    (r"drop one with \.drop_sel\(site=\.\.\.\)", "leave one out"),
    (r"leave crs out", "leave --crs out"),
    (r"maxima\.sel\(time=slice\(first, last\)\)", "--years FIRST-LAST"),
    (r"with read_series and block_maxima", "with bayes-br maxima"),
    (r"Raise draws and tune", "Raise --draws and --tune"),
    (r"Raise draws", "Raise --draws"),
    (r"Raise target_accept", "Raise --target-accept"),
    (r"either max_distance or neighbours", "either --max-distance or --neighbours"),
    (r"\b(max_distance|min_coverage|min_years)\b", lambda m: "--" + m[1].replace("_", "-")),
    (r": read_maxima takes a table of these as sites=", ", in a table named by --sites"),
    (r"(?<!fewer sites with )\bsites=", "--sites"),
    (rf"(?<![\w(-])({_FLAGS})=(?=[\w'\"(-])", r"--\1 "),
    (rf"(?<![\w(-])({_FLAGS})=", r"--\1"),
)


def _as_flag(remedy: Remedy) -> str:
    name, value = remedy.keyword.replace("_", "-"), remedy.value
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}" if value is ... else f"--{name} {shlex.quote(str(value))}"


def with_flags(text: object) -> str:
    """A message of the library, with its Python keywords spelt as this command's options."""
    message = Message(text).worded(_as_flag)
    for pattern, flag in _REMEDIES:
        message = re.sub(pattern, flag, message)
    return message


def say(text: str, *, err: bool = False) -> None:
    """Print a paragraph, wrapped in a terminal and on one line in a file or a pipe."""
    stream = sys.stderr if err else sys.stdout
    # A site's name must not be able to steer the terminal.
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        text = textwrap.fill(
            text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    encoding = stream.encoding or "utf-8"
    typer.echo(text.encode(encoding, "replace").decode(encoding), err=err)


def announce(step: str, quiet: bool) -> None:
    """Tell someone at a terminal of a step that is slow to show its own progress."""
    if not quiet and sys.stderr.isatty():
        say(step, err=True)


def progress_on_stderr() -> AbstractContextManager:
    """PyMC draws its progress on standard output, which is kept for the findings."""
    return redirect_stdout(sys.stderr)


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Show errors and warnings plainly. Yields the library's warnings so far, as it gave them."""
    ours: list[str] = []
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if (text := Message(message)) not in shown:
            shown.add(text)
            if issubclass(category, BayesBRWarning):
                ours.append(text)
            say(f"Warning: {with_flags(text)}", err=True)

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", BayesBRWarning)
        for for_developers in (FutureWarning, DeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_developers)
        warnings.showwarning = show  # type: ignore[assignment]
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.INFO)
        if threading.current_thread() is threading.main_thread():
            # A batch system's polite kill then tidies up as Ctrl-C does.
            earlier = signal.signal(signal.SIGTERM, _terminated)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        try:
            yield ours
        except SystemExit as stop:
            if stop.code == _INTERRUPTED:
                say("Interrupted. Files that were finished are whole.", err=True)
            raise
        except DataError as error:
            _fail(with_flags(error), 2)
        except (ConvergenceError, OSError) as error:
            _fail(with_flags(error), 1)
        except MemoryError:
            _fail("Out of memory. Use fewer sites, or a smaller --max-distance.", 1)


def _terminated(*_: Any) -> None:
    raise KeyboardInterrupt


def _fail(message: str, status: int) -> NoReturn:
    say(f"Error: {message}", err=True)
    raise SystemExit(status)
