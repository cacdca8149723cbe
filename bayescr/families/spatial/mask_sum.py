"""One session's sum over the mask, as a PyTensor operation with a gradient."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Apply, Op

from bayescr.families.spatial import kernel
from bayescr.families.spatial.plan import Plan
from bayescr.interpreter.simd import aligned


class _Work:
    """One thread's memory, and the kernels that fill it."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.tables = plan, kernel.Tables(*(getattr(plan, name) for name in kernel.Tables._fields))
        B, J, E, R = len(plan.base), len(plan.pairs), len(plan.sums), len(plan.records)
        rows = J, plan.pairs["slot"].max(initial=0) + 1, J * (not plan.on_rate), J * (plan.shape == kernel.HAZARD_RATE)
        self.hazards = kernel.Hazards(np.zeros((B, J), bool), *(aligned(B, n) for n in rows))
        self.exposures = kernel.Exposures(np.zeros((B, E), bool), *(aligned(B, E) for _ in range(3)))
        outputs = R + len(plan.strata)
        self.centres = kernel.Centres(np.zeros((R, B), bool), aligned(B, outputs), np.zeros(outputs))
        self.log_weight, self.d_weight, self.bound = aligned(1, B), aligned(1, B), np.zeros(B)
        self.log_weight[...], self.weighed = -1e5, b""  # the cells that pad the last block weigh nothing
        moments = aligned(plan.pairs["combination"].max() + 1, 3)
        self.pending = kernel.Pending(aligned(1, E), aligned(J, 2), np.zeros(J, bool), moments)

    def forward(self, detection: NDArray, log_weight: NDArray) -> NDArray:
        plan, hazards, result = self.plan, self.hazards, np.empty(len(self.centres.total))
        if (weighed := log_weight.tobytes()) != self.weighed:
            self.weighed, self.log_weight.reshape(-1)[: len(log_weight)] = weighed, log_weight[plan.order]
            self.heaviest = self.log_weight[0].max(1)
        self.values = values = np.empty((len(detection), 5))
        values[:, :3] = detection
        kernel.hazards(self.tables, values, hazards)
        kernel.exposures(plan.sums, plan.terms, hazards.on, hazards.h, self.exposures)
        kernel.histories(
            self.tables,
            values,
            self.log_weight,
            self.heaviest,
            hazards.on,
            hazards.rest,
            self.exposures,
            self.bound,
            self.centres,
            result,
        )
        return result

    def backward(self, seed: NDArray) -> list[NDArray]:
        d_detection = np.zeros((len(self.values), 3))
        kernel.backward(
            self.tables,
            self.values,
            self.log_weight,
            self.hazards,
            self.exposures,
            self.centres,
            seed / self.centres.total,
            self.pending,
            d_detection,
            self.d_weight,
        )
        return [d_detection, self.d_weight.take(self.plan.place)]


class MaskSum(Op):
    """From detection parameters (log g0, log σ, z by combination) and the cells' log-weights, to each record's
    log-probability and log p*.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._threads: dict[int, _Work] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_threads": {}}

    def _work(self) -> _Work:
        thread = threading.get_ident()
        if thread not in self._threads and len(self._threads) > 16:
            self._threads = {}
        return self._threads.get(thread) or self._threads.setdefault(thread, _Work(self.plan))

    def value_and_pullback(
        self, detection: NDArray, log_weight: NDArray
    ) -> tuple[list[NDArray], Callable[..., list[NDArray]]]:
        """The outputs, and the function that turns derivatives with respect to them into those for the inputs."""
        plan, R = self.plan, len(self.plan.records)
        if not (np.abs(detection[:, 1:]).max() < 1e4 and np.isfinite(detection.sum() + log_weight.sum())):
            return [np.full(R, np.nan)] * 2, lambda *_: [np.zeros(detection.shape), np.zeros(log_weight.shape)]
        work = self._work()
        out = work.forward(detection, log_weight)

        def pullback(d_history: NDArray, d_seen: NDArray) -> list[NDArray]:
            return work.backward(np.concatenate([d_history, np.bincount(plan.stratum, d_seen)]))

        return [out[:R] + plan.constant, np.minimum(out[R:][plan.stratum], -1e-15)], pullback

    def surfaces(self, detection: NDArray, log_weight: NDArray) -> tuple[NDArray, NDArray]:
        """For each record, the distribution of its activity centre, and that of an animal like it never seen."""
        plan, work, R = self.plan, self._work(), len(self.plan.records)
        work.forward(detection, log_weight)
        on, terms, total = work.centres
        own = np.where(on[..., None], terms[:, :R].swapaxes(0, 1), 0).reshape(R, -1)[:, plan.place]
        exposure = work.exposures.x[:, plan.strata].swapaxes(0, 1).reshape(len(plan.strata), -1)[:, plan.place]
        missed = np.exp(log_weight - exposure) + 1e-300
        return own / total[:R, None], (missed / missed.sum(1, keepdims=True))[plan.stratum]

    def make_node(self, detection: Any, log_weight: Any) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(len(self.plan.records),)) for _ in range(2)]
        return Apply(self, [pt.as_tensor(detection), pt.as_tensor(log_weight)], outputs)

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        storage[0][0], storage[1][0] = self.value_and_pullback(*inputs)[0]

    def pullback(self, inputs: Any, outputs: Any, seeds: Any) -> Any:
        seeds = [seed if isinstance(seed.type, pt.TensorType) else pt.zeros(len(self.plan.records)) for seed in seeds]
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
