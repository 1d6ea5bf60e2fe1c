"""Standard output holds the answer; progress and warnings go to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from moopmu.cli.compile_ahead import second_compiler
from moopmu.views.formatting import printable

SECONDS_BETWEEN_LINES = 10  # keeps a log file short


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def answer(text: str) -> None:
    _write(text.removesuffix("\n"), sys.stdout)


def tell(text: str) -> None:
    _write(text, sys.stderr)


class WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Warning: {record.getMessage()}")


@contextmanager
def working(threads: int | None = 1) -> Iterator[Callable[[str, int, int], None]]:
    """Show progress and compiling, and keep what libraries print out of the answer. `threads` are the verb's."""
    from moopmu.linalg.compiling import on_first_compile
    from moopmu.running.workers import available_threads

    def announce() -> None:
        tell("Compiling for this machine. It takes up to a minute, and only once.")
        start_second()

    display = _bar() if sys.stderr.isatty() else _lines()
    with (
        second_compiler((threads or available_threads()) > 1) as start_second,
        display as show,
        on_first_compile(announce),
        redirect_stdout(sys.stderr),
    ):
        yield show


@contextmanager
def _bar() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)


@contextmanager
def _lines() -> Iterator[Callable[[str, int, int], None]]:
    started: set[str] = set()
    last = time.monotonic()

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        if stage not in started or time.monotonic() - last > SECONDS_BETWEEN_LINES:
            tell(f"{stage}: {done} of {total}")
            started.add(stage)
            last = time.monotonic()

    yield show
