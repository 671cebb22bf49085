"""Turns Ctrl-C and a request to terminate into an exception, so that a half-written output gets cleared away."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Signals:
    """Remembers the signal too, because compiled libraries may swallow the exception or turn it into another."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._held = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Handle the signals for a while. One that is being ignored, as under `nohup`, stays ignored."""
        with ExitStack() as stack:
            for number in _STOPPING if threading.current_thread() is threading.main_thread() else []:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, self._receive))
            yield

    def _receive(self, number: int, _: object) -> None:
        self.received = signal.Signals(number)
        if not self._held:
            raise KeyboardInterrupt

    def check(self) -> None:
        """Stop now if a signal has come."""
        if self.received:
            raise KeyboardInterrupt

    def hold(self) -> None:
        """Let the last steps, putting the output in place or clearing it away, run to their end."""
        self._held = True
