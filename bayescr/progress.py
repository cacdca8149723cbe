"""Tell the user, on standard error, about anything slow. BAYESCR_QUIET=1 silences it."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
PATIENCE = 2.0  # seconds of work that pass without a word


def say(message: str) -> None:
    """Print one line of progress."""
    if os.environ.get("BAYESCR_QUIET", "") in ("", "0"):
        print(f"bayescr: {message}", file=sys.stderr, flush=True)


@contextmanager
def announce(message: str) -> Iterator[None]:
    """Name the work in hand if it turns out to be slow."""
    timer = threading.Timer(PATIENCE, say, [f"{message} ..."])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def track(items: Iterable[Item], total: int, message: str) -> Iterator[Item]:
    """Yield the items, reporting the count and the time left at widening intervals."""
    start, wait = time.monotonic(), PATIENCE
    for done, item in enumerate(items, 1):
        yield item
        spent = time.monotonic() - start
        if spent > wait and done < total:
            say(f"{message}: {done} of {total}, about {spent * (total - done) / done:.0f} s left")
            wait = spent + min(spent, 30)
