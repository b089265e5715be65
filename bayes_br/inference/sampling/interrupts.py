"""Keeping Ctrl-C from being swallowed. A sampler catches it, and returns the draws so far."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any


@contextmanager
def stopping_on_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` at the end if a signal raised one within, whoever caught it."""
    interrupted = threading.Event()

    def noting(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except KeyboardInterrupt:
            interrupted.set()
            raise

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    signal.signal(number, partial(noting, handler))
                    stack.callback(signal.signal, number, handler)
        try:
            yield
        finally:
            if interrupted.is_set():
                raise KeyboardInterrupt from None
