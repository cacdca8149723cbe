"""Tell the user about anything slow: a bar in a terminal or a notebook, and plain lines on standard error in a log.

Only the outermost piece of work is shown. `quiet` or BAYESCR_QUIET=1 silences it all.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from rich.console import Console

Item = TypeVar("Item")
PATIENCE = 2.0  # seconds of work that pass without a word
LONGEST_SILENCE = 30  # seconds between the lines of a log
REDRAW = 0.25  # seconds between the frames of a bar


class _State:
    """Whether the user has asked for quiet, and how many pieces of work are under way."""

    quiet = False
    depth = 0


class quiet:
    """Silence progress from now on; or with `False`, show it again. In a `with` block, only until the block ends.

    Examples
    --------
    >>> with quiet():
    ...     say("fitting")
    """

    def __init__(self, silent: bool = True) -> None:
        self._before, _State.quiet = _State.quiet, silent

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        _State.quiet = self._before

    def _ipython_display_(self) -> None:
        """As the value of a cell, it shows nothing."""


def _is_silent() -> bool:
    is_a_worker = multiprocessing.parent_process() is not None
    return _State.quiet or is_a_worker or os.environ.get("BAYESCR_QUIET", "") not in ("", "0")


def say(message: str) -> None:
    """Print one line of progress."""
    if not _is_silent():
        print(f"bayescr: {message}", file=sys.stderr, flush=True)


@contextmanager
def announce(message: str) -> Iterator[None]:
    """Name the work in hand if it turns out to be slow, unless a bar is speaking for it."""

    def speak() -> None:
        if not _State.depth:
            say(f"{message} ...")

    timer = threading.Timer(PATIENCE, speak)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class _View(Protocol):
    def show(self, done: int, left: str) -> None: ...

    def close(self) -> None: ...


class _Lines:
    """For a log: a line now and then, at widening intervals."""

    def __init__(self, message: str, total: int) -> None:
        self.message, self.total = message, total
        self.wait, self.due = PATIENCE, 0.0

    def show(self, done: int, left: str) -> None:
        if time.monotonic() >= self.due:
            say(f"{self.message}: {done:,} of {self.total:,}, {left}")
            self.due, self.wait = time.monotonic() + self.wait, min(2 * self.wait, LONGEST_SILENCE)

    def close(self) -> None:
        return None


class _Drawn:
    """rich's bar. In a notebook it is an output that is replaced, which needs no widgets. It goes at the end."""

    def __init__(self, message: str, total: int, console: "Console") -> None:
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn  # noqa: PLC0415 (slow to import)

        texts = [TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[left]}")]
        columns = (texts[0], BarColumn(30), MofNCompleteColumn(), texts[1])
        self.progress = Progress(*columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self.task = self.progress.add_task(message, total=total, left="")
        self.output = None
        if console.is_jupyter:
            from IPython.display import display  # noqa: PLC0415 (only a notebook has it)

            self.output = display({}, raw=True, display_id=True)
        else:
            self.progress.start()

    def show(self, done: int, left: str) -> None:
        self.progress.update(self.task, completed=done, left=left, refresh=self.output is None)
        if self.output is not None:
            self.output.update(self.progress.make_tasks_table(self.progress.tasks))

    def close(self) -> None:
        if self.output is None:
            self.progress.stop()
        else:
            self.output.update({"text/plain": ""}, raw=True)


def _view(message: str, total: int) -> _View:
    from rich.console import Console  # noqa: PLC0415 (slow to import)

    console = Console(stderr=True)
    is_watched = console.is_jupyter or (console.is_interactive and console.file.isatty())
    return _Drawn(message, total, console) if is_watched else _Lines(message, total)


def _time_left(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(seconds, 1):.0f} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


class Bar:
    """The progress of some work through `total` steps. It goes in a `with` block. Nothing shows unless it is slow."""

    def __init__(self, message: str, total: int) -> None:
        self.message, self.total = message, total
        self.start, self.due = time.monotonic(), time.monotonic() + PATIENCE
        self._view: _View | None = None
        self._is_outermost = not _State.depth

    def __enter__(self) -> "Bar":
        _State.depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        _State.depth -= 1
        if self._view is not None:
            self._view.close()

    def reach(self, done: int) -> None:
        """Say how many steps are done."""
        now = time.monotonic()
        if now < self.due or done >= self.total or not self._is_outermost or _is_silent():
            return
        self.due = now + REDRAW
        self._view = self._view or _view(self.message, self.total)
        self._view.show(done, _time_left((now - self.start) * (self.total - done) / done) if done else "starting")


def track(items: Iterable[Item], total: int, message: str) -> Iterator[Item]:
    """Yield the items, with a bar. Loop over it directly, so that it ends when the loop does."""
    with Bar(message, total) as bar:
        for done, item in enumerate(items, 1):
            yield item
            bar.reach(done)
