"""Run replicates in parallel, with results that depend only on the seed, and resume a run that was stopped."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from bayescr.errors import ModelError
from bayescr.fitting.setup import Setup
from bayescr.interpreter.untraced import untraced
from bayescr.progress import track

# A task does its set-up once, and returns the function that makes one replicate from a generator.
Task = Callable[[], Callable[[np.random.Generator], Any]]
WORTH_SHARING = 8.0  # seconds of work below which starting other processes costs more than it saves


@dataclass(frozen=True)
class Running:
    """How many replicates to make, from what seed, on how many cores, and the folder that keeps those finished."""

    replicates: int
    seed: int
    jobs: int = -1
    checkpoint: str | os.PathLike[str] | None = None


def _chunk(task: Task, seed: int, numbers: range) -> tuple[int, list[Any]]:
    with untraced():
        one = task()
        return numbers.start, [one(np.random.default_rng([seed, number])) for number in numbers]


def _results(task: Task, seed: int, chunks: list[range], jobs: int) -> Iterator[tuple[int, list[Any]]]:
    if type(joblib.parallel.get_active_backend()[0]).__name__ == "LokyBackend":
        done = 0
        for done, numbers in enumerate(chunks, 1):
            began = time.monotonic()
            yield _chunk(task, seed, numbers)
            if jobs != 1 and (time.monotonic() - began) * (len(chunks) - done) > WORTH_SHARING:
                break
        chunks = chunks[done:]
    if chunks:
        yield from joblib.Parallel(jobs, return_as="generator")(
            joblib.delayed(_chunk)(task, seed, numbers) for numbers in chunks
        )


def replicate(task: Task, running: Running, identity: object, label: str) -> list[Any]:
    """Every replicate's result, which must be plain data, in order.

    Finished chunks are kept in the `checkpoint` folder under a digest of `identity` and the seed, so
    another study in the same folder does not pick them up.
    """
    replicates, checkpoint = running.replicates, running.checkpoint
    if not isinstance(replicates, int | np.integer) or replicates < 2:
        raise ModelError(f"replicates={replicates!r} must be a whole number, 2 or more.")
    replicates, seed = int(replicates), int(running.seed)
    size = int(np.clip(replicates // 40, 2, 100))
    chunks = [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]
    digest = hashlib.sha256(repr((identity, seed, replicates)).encode()).hexdigest()[:16]
    files = {chunk.start: Path(checkpoint, f"{digest}-{chunk.start}.json") for chunk in chunks} if checkpoint else {}
    done = {start: json.loads(file.read_text()) for start, file in files.items() if file.exists()}
    waiting = [chunk for chunk in chunks if chunk.start not in done]
    for start, results in track(_results(task, seed, waiting, running.jobs), len(waiting), f"{label}, batch"):
        done[start] = results
        if files:
            files[start].parent.mkdir(parents=True, exist_ok=True)
            partial = files[start].with_suffix(f".{os.getpid()}")
            partial.write_text(json.dumps(results))
            partial.replace(files[start])
    return [result for chunk in chunks for result in done[chunk.start]]


def identity_of(setup: Setup) -> object:
    """What sets a model's results."""
    options = {
        key: np.asarray(value).tolist() if isinstance(value, np.ndarray) else value
        for key, value in setup.recipe.arguments.items()
    }
    options["priors"] = {key: prior.text() for key, prior in setup.spec.priors.items()}
    return (
        setup.recipe.family,
        options,
        setup.data.fingerprint(),
        joblib.hash(setup.data.covariates.astype(str).to_numpy().tolist()),
        setup.data.groups,
    )
