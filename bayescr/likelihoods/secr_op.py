"""One session's sum over the mask, as a PyTensor operation: the plan of the work, and its gradient."""

import threading
from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Apply, Op
from scipy.spatial.distance import cdist
from scipy.special import gammaln

from bayescr.errors import ModelError
from bayescr.likelihoods import secr_kernel as kernel
from bayescr.limits import check_limit

# A pair is a detector with one combination of detection parameters. An exposure is a sum of effort times
# hazard over pairs, on top of a parent's. Each distinct one is worked out once, for all who share it.
Plan = namedtuple("Plan", [
    "shape", "on_rate", "base", "nearest", "pair_trap", "pair_combination", "pair_slot", "exposure_parent",
    "exposure_caught", "exposure_start", "exposure_row", "exposure_pair", "exposure_effort", "by_pair", "by_pair_start",
    "history_total", "history_start", "stratum_total", "detection_history", "detection_pair", "detection_exposure",
    "detection_count", "at_pair", "at_pair_start",
])  # fmt: skip
Work = namedtuple("Work", [
    "h", "rest", "slope", "bend", "exposure", "caught", "caught_slope", "d_exposure", "centre", "total", "scale",
    "bound", "sums", "pair_on", "exposure_on", "history_on",
])  # fmt: skip


class _Exposures:
    """Distinct sums of effort by pair."""

    def __init__(self) -> None:
        self.number: dict[tuple[int, bytes, bytes], int] = {}
        self.rows: list[tuple[int, NDArray, NDArray]] = []

    def add(self, pairs: NDArray, effort: NDArray, parent: int = -1) -> int:
        pairs, which = np.unique(pairs, return_inverse=True)
        effort = np.bincount(which.ravel(), effort.ravel(), len(pairs))
        kept = np.abs(effort) > 1e-12 * np.abs(effort).max(initial=1e-100)
        if parent >= 0 and not kept.any():
            return parent
        key = (parent, pairs[kept].tobytes(), effort[kept].tobytes())
        if key not in self.number:
            self.number[key] = len(self.rows)
            self.rows.append((parent, pairs[kept], effort[kept]))
        return self.number[key]


def _grouped(keys: NDArray, size: int) -> tuple[NDArray, NDArray]:
    """Positions in order of their key, and where each key's run starts."""
    return np.argsort(keys, kind="stable"), np.append(0, np.bincount(keys, minlength=size).cumsum())


def _aligned(shape: tuple[int, ...], fill: Any = 0.0) -> NDArray:
    """An array that starts on a cache line, which wide vector loads need for their speed."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    array = memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)
    array[...] = fill
    return array


def _compact(cells: NDArray, members: NDArray) -> NDArray:
    """The members in an order that keeps each block of cells together."""
    if len(members) <= kernel.BLOCK:
        return members
    members = members[np.argsort(cells[members, cells[members].std(0).argmax()], kind="stable")]
    half = -(-len(members) // (2 * kernel.BLOCK)) * kernel.BLOCK
    return np.append(_compact(cells, members[:half]), _compact(cells, members[half:]))


class MaskSum(Op):
    """From detection parameters (log g0, log σ, z by combination) and the cells' log-weights, to each record's
    log-probability and log p*.

    `animals` gives for each record its combination at every detector and occasion, the same if never
    caught, its last occasion, and its detections.
    """

    def __init__(
        self, shape: int, on_rate: bool, detector: str, traps: NDArray, effort: NDArray, cells: NDArray,
        animals: Sequence[tuple[NDArray, NDArray, int, NDArray]],
    ) -> None:  # fmt: skip
        K, T = effort.shape
        trap, exposures = np.arange(K)[:, None], _Exposures()
        totals, naive_totals, detections, self.constant = [], [], [], np.zeros(len(animals))
        for r, (own, naive, last, seen) in enumerate(animals):
            own, naive, lived = own * K + trap, naive * K + trap, effort * (np.arange(T) <= last)
            naive_totals.append(exposures.add(naive, effort))
            changed = (own != naive) | (lived != effort)
            if changed.any(1).mean() < 0.3:  # a correction to the naive total is less work
                totals.append(
                    exposures.add(
                        np.append(own[changed], naive[changed]),
                        np.append(lived[changed], -effort[changed]),
                        naive_totals[-1],
                    )
                )
            else:
                totals.append(exposures.add(own, lived))
            for t, k, count in seen:
                rivals = slice(k, k + 1) if detector == "proximity" else slice(None)
                hazard = -1 if detector == "count" else exposures.add(own[rivals, t], effort[rivals, t])
                detections.append((r, own[k, t], hazard, count))
                self.constant[r] += count * np.log(effort[k, t]) - gammaln(count + 1)
        history, pair, exposure, count = np.array(detections, np.int64).reshape(-1, 4).T.copy()
        parents, members, efforts = zip(*exposures.rows)
        pairs = np.unique(np.concatenate([*members, pair]))
        fix = "Use a wider spacing=, a smaller buffer= or a simpler detection model."
        check_limit(
            "detectors times mask cells",
            (4 * len(pairs) + 4 * len(parents) + len(animals)) / 4 * len(cells),
            fix,
            ModelError,
        )
        pair, member, sizes = (
            np.searchsorted(pairs, pair),
            np.searchsorted(pairs, np.concatenate(members)),
            [*map(len, members)],
        )
        self.order = _compact(cells, np.arange(len(cells)))
        self.place = np.argsort(self.order)
        distance = cdist(traps, cells[np.pad(self.order, (0, -len(cells) % kernel.BLOCK), "edge")]).reshape(
            K, -1, kernel.BLOCK
        )
        base = (
            -(distance**2) / 2
            if shape == kernel.HALFNORMAL
            else -distance
            if shape == kernel.EXPONENTIAL
            else np.log(distance + 1e-30)
        )
        kept = np.isin(np.arange(len(pairs)), pair)
        strata, self.stratum = np.unique(naive_totals, return_inverse=True)
        self.plan = Plan(
            shape, on_rate, _aligned(base.shape, base), base.max(2), pairs % K, pairs // K,
            kept.cumsum() * kept, np.array(parents), np.isin(np.arange(len(parents)), exposure),
            np.append(0, np.cumsum(sizes)), np.repeat(np.arange(len(sizes)), sizes), member, np.concatenate(efforts),
            *_grouped(member, len(pairs)),
            np.array(totals), _grouped(history, len(animals))[1], strata, history, pair, exposure, count.astype(float),
            *_grouped(pair, len(pairs)),
        )  # fmt: skip
        self._threads: dict[int, Work] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_threads": {}}

    def _work(self) -> Work:
        """This thread's working memory."""
        plan, thread = self.plan, threading.get_ident()
        if thread not in self._threads:
            if len(self._threads) > 16:
                self._threads = {}
            B, J, E, R = plan.base.shape[1], len(plan.pair_trap), len(plan.exposure_parent), len(plan.history_total)
            outputs = R + len(plan.stratum_total)
            rows = [
                J,
                plan.pair_slot.max() + 1,
                J * (not plan.on_rate),
                J * (plan.shape == kernel.HAZARD_RATE),
                E,
                E,
                E,
                E,
                outputs,
            ]
            arrays = [
                *(_aligned((n, B, kernel.BLOCK)) for n in rows),
                np.zeros(outputs),
                np.zeros(J),
                np.zeros((2, B)),
                _aligned((4, kernel.BLOCK)),
            ]
            return self._threads.setdefault(thread, Work(*arrays, *(np.zeros((n, B), bool) for n in (J, E, R))))
        return self._threads[thread]

    def value_and_pullback(
        self, detection: NDArray, log_weight: NDArray
    ) -> tuple[list[NDArray], Callable[..., list[NDArray]]]:
        """The outputs, and the function that turns derivatives with respect to them into those for the inputs."""
        plan, work, R = self.plan, self._work(), len(self.constant)
        detection, blocks = np.array(detection, float, order="C"), np.full((1, *plan.base.shape[1:]), -1e5)
        blocks.reshape(-1)[: len(log_weight)] = log_weight[self.order]
        out, usable = (
            np.full(len(work.total), np.nan),
            np.abs(detection[:, 1:]).max() < 1e4 and np.isfinite(detection.sum() + log_weight.sum()),
        )
        detection[:, 1] = detection[:, 1].clip(-100, 100)
        if usable:
            kernel.forward(plan, work, detection, blocks, out)

        def pullback(d_history: NDArray, d_seen: NDArray) -> list[NDArray]:
            d_detection, d_blocks = np.zeros_like(detection), np.zeros_like(blocks)
            if usable:
                seed = np.append(d_history, np.bincount(self.stratum, d_seen))
                kernel.backward(plan, work, detection, blocks, seed, d_detection, d_blocks)
            return [d_detection, d_blocks.ravel()[self.place]]

        return [out[:R] + self.constant, np.minimum(out[R:][self.stratum], -1e-15)], pullback

    def surfaces(self, detection: NDArray, log_weight: NDArray) -> tuple[NDArray, NDArray]:
        """For each record, the distribution of its activity centre, and that of an animal like it never seen."""
        self.value_and_pullback(detection, log_weight)
        work, R = self._work(), len(self.constant)
        own = (work.centre[:R] * work.history_on[..., None]).reshape(R, -1)[:, self.place]
        missed = (
            np.exp(log_weight - work.exposure.reshape(len(work.exposure), -1)[self.plan.stratum_total][:, self.place])
            + 1e-300
        )
        return own / work.total[:R, None], (missed / missed.sum(1, keepdims=True))[self.stratum]

    def make_node(self, detection: Any, log_weight: Any) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(len(self.constant),)) for _ in range(2)]
        return Apply(self, [pt.as_tensor(detection), pt.as_tensor(log_weight)], outputs)

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        storage[0][0], storage[1][0] = self.value_and_pullback(*inputs)[0]

    def pullback(self, inputs: Any, outputs: Any, seeds: Any) -> Any:
        seeds = [seed if isinstance(seed.type, pt.TensorType) else pt.zeros(len(self.constant)) for seed in seeds]
        return _Gradient(self)(*inputs, *seeds)

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class _Gradient(Op):
    def __init__(self, of: MaskSum) -> None:
        self.of = of

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        storage[0][0], storage[1][0] = self.of.value_and_pullback(*inputs[:2])[1](*inputs[2:])
