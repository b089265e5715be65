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
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from typing import Any, NoReturn

import typer

from bayes_br.errors import BayesBRWarning, ConvergenceError, DataError, Message, Remedy

_INTERRUPTED = 130
# The flags that are not a keyword's own name with hyphens.
_FLAGS = {
    "covariates": "--enso",
    "n": "--bootstrap",
    "random_seed": "--seed",
}
_DENIALS = {"dayfirst": "--monthfirst"}
# What the shell does in another way than by a flag of the running command.
_PHRASES = {
    "maxima": "bayes-br maxima",
    "download_enso": "bayes-br download enso --name {} --refresh",
    "drop_site": "leave one out",
}
_running: list[Collection[str]] = []


def flags_of(app: typer.Typer, arguments: Sequence[str]) -> set[str]:
    """The flags of the command that these arguments run."""
    command: Any = typer.main.get_command(app)
    for word in arguments:
        command = getattr(command, "commands", {}).get(word, command)
    return {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}


def _as_flag(remedy: Remedy) -> str:
    keyword, value = remedy.keyword, remedy.value
    if keyword in _PHRASES:
        return _PHRASES[keyword].format(value)
    flag = _FLAGS.get(keyword, f"--{keyword.replace('_', '-')}")
    if value is False:
        flag = _DENIALS.get(keyword, f"--no-{flag[2:]}")
    if _running and flag not in _running[-1]:
        return f"{remedy} (in Python)" if "=" in str(remedy) else str(remedy)
    if value is ... or isinstance(value, bool):
        return flag
    return " ".join(f"{flag} {_quoted(word)}" for word in _words(keyword, value))


def _words(keyword: str, value: Any) -> list[str]:
    """A value as the shell gives it, with a word for each time that the flag is repeated."""
    if isinstance(value, Mapping):
        return [f"{role}={heading}" for role, heading in value.items()]
    if keyword == "missing":
        return [f"{code:g}" for code in value] or ["none"]
    return [",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)]


def _quoted(word: str) -> str:
    """Double quotes suit Windows too, but leave some marks to a Unix shell."""
    is_plain = shlex.quote(word) == word or not set(word).isdisjoint('"$`\\!')
    return shlex.quote(word) if is_plain else f'"{word}"'


def with_flags(text: object) -> str:
    """A message of the library, with its remedies spelt as the running command's options."""
    return Message(text).worded(_as_flag)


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
def plain_messages(flags: Collection[str]) -> Iterator[list[str]]:
    """Show errors and warnings plainly. Yields the library's warnings so far, as it gave them.

    A remedy is shown as a flag only if it is among `flags`.
    """
    ours: list[str] = []
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if (text := Message(message)) not in shown:
            shown.add(text)
            if issubclass(category, BayesBRWarning):
                ours.append(text)
            say(f"Warning: {with_flags(text)}", err=True)

    with ExitStack() as stack:
        _running.append(flags)
        stack.callback(_running.pop)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", BayesBRWarning)
        for for_developers in (FutureWarning, DeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_developers)
        warnings.showwarning = show  # type: ignore[assignment]
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.INFO)
        if threading.current_thread() is threading.main_thread():
            # A batch system's polite kill then tidies up as Ctrl-C does.
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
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
            _fail("Out of memory. Use fewer sites, or fewer pairs of them.", 1)


def _fail(message: str, status: int) -> NoReturn:
    say(f"Error: {message}", err=True)
    raise SystemExit(status)
