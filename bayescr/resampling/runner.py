"""Run replicates in parallel, with results that depend only on the seed, and resume a run that was stopped."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import joblib
import numpy as np

from bayescr.encounters.histories import Histories
from bayescr.errors import ModelError
from bayescr.fitting.setup import Setup
from bayescr.interpreter.untraced import untraced
from bayescr.progress import Bar

Result = TypeVar("Result")  # of one replicate
# A task does its set-up once, and returns the function that makes one replicate from a generator.
Task = Callable[[], Callable[[np.random.Generator], Result]]
CHUNKS = 40  # the number aimed at
SMALLEST_CHUNK, LARGEST_CHUNK = 2, 100
WORTH_SHARING = 8.0  # seconds of work below which starting other processes costs more than it saves


@dataclass(frozen=True)
class Running:
    """How many replicates to make, from what seed, on how many cores, and the folder that keeps those finished."""

    replicates: int
    seed: int
    jobs: int = -1
    checkpoint: str | os.PathLike[str] | None = None


def _chunk(task: Task[Result], seed: int, numbers: range) -> tuple[int, list[Result]]:
    """The number of a chunk's first replicate, and its results."""
    with untraced():
        one = task()
        return numbers.start, [one(np.random.default_rng([seed, number])) for number in numbers]


def _results(
    task: Task[Result], seed: int, chunks: list[range], jobs: int
) -> Generator[tuple[int, list[Result]], None, None]:
    """Each chunk's results. With joblib's usual backend they are made here, until the rest are worth sharing."""
    waiting = list(chunks)
    backend, _ = joblib.parallel.get_active_backend()
    if type(backend).__name__ == "LokyBackend":
        while waiting:
            began = time.monotonic()
            yield _chunk(task, seed, waiting.pop(0))
            seconds_left = (time.monotonic() - began) * len(waiting)
            if jobs != 1 and seconds_left > WORTH_SHARING:
                break
    if waiting:
        calls = (joblib.delayed(_chunk)(task, seed, numbers) for numbers in waiting)
        yield from joblib.Parallel(jobs, return_as="generator")(calls)


def _write_whole(file: Path, text: str) -> None:
    """Write under another name first, so that a run that is stopped leaves no half of a file."""
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished = file.with_suffix(f".{os.getpid()}")
    unfinished.write_text(text)
    unfinished.replace(file)


def replicate(task: Task[Result], running: Running, identity: object, label: str) -> list[Result]:
    """Every replicate's result, which must be plain data, in order.

    Finished chunks are kept in the `checkpoint` folder under a digest of `identity` and the seed, so
    another study in the same folder does not pick them up.
    """
    replicates, checkpoint = running.replicates, running.checkpoint
    if not isinstance(replicates, int | np.integer) or replicates < 2:
        raise ModelError(f"replicates={replicates!r} must be a whole number, 2 or more.")
    replicates, seed = int(replicates), int(running.seed)
    size = int(np.clip(replicates // CHUNKS, SMALLEST_CHUNK, LARGEST_CHUNK))
    chunks = [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]
    files = {}
    if checkpoint:
        digest = hashlib.sha256(repr((identity, seed, replicates)).encode()).hexdigest()[:16]
        files = {chunk.start: Path(checkpoint, f"{digest}-{chunk.start}.json") for chunk in chunks}
    done = {start: json.loads(file.read_text()) for start, file in files.items() if file.exists()}
    waiting = [chunk for chunk in chunks if chunk.start not in done]
    n_before = sum(map(len, done.values()))
    with Bar(label, replicates - n_before) as bar, closing(_results(task, seed, waiting, running.jobs)) as finished:
        for start, results in finished:
            done[start] = results
            if files:
                _write_whole(files[start], json.dumps(results))
            bar.reach(sum(map(len, done.values())) - n_before)
    return [result for chunk in chunks for result in done[chunk.start]]


def identity_of(setup: Setup) -> object:
    """What sets a model's results. Only its `repr` is used, and a change to that orphans every checkpoint."""
    options = dict(setup.recipe.arguments)
    for name, value in setup.recipe.arguments.items():
        if isinstance(value, np.ndarray):
            options[name] = value.tolist()
    options["priors"] = {key: prior.text() for key, prior in setup.spec.priors.items()}
    covariates = joblib.hash(setup.data.covariates.astype(str).to_numpy().tolist())
    if isinstance(setup.data, Histories) and setup.data.columns_of_animals():
        covariates = joblib.hash([covariates, setup.data.columns_of_animals()])
    return setup.recipe.family, options, setup.data.fingerprint(), covariates, setup.data.groups
