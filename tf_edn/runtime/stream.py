"""A moving user's side: it sees every measurement, and when asked reports the channel that it predicts."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import StagedLayout
from tf_edn.runtime.graph import Graph, as_pairs
from tf_edn.runtime.manifest import Manifest
from tf_edn.runtime.runners import Arrays
from tf_edn.runtime.signalling import Clock, Request, Status
from tf_edn.runtime.slot import band_inputs

# After more missed measurements than this in a row, or with a period this many times another, the history starts anew.
_MOST_MISSED, _NEW_PERIOD = 4, 1.4
# How much of a measurement's lateness moves the times at which later ones are due.
_PULL = 0.1
# Below this drift the last measurement is forecast enough, so the fit is made only for a report.
_SLOW = 0.01
# Past this a channel's products leave single precision. It is 100 dB above the noise.
_STRONGEST = 1e5


class Stream:
    """One user's measurements over time. Make one with `UserEquipment.stream`, and use it from one thread at a time."""

    def __init__(self, manifest: Manifest, load: Callable[[str], Graph], codec: ReportCodec) -> None:
        self._manifest, self._codec, self._slow = manifest, codec, True
        self._predictor, self._tracker, self._encoder = map(load, (*manifest.predictors[:2], manifest.encoders[1]))
        self._clock = Clock()
        self._state: Arrays = {}
        self._due = self._period = 0.0  # when the last measurement was due, and the period of the history

    def encode(self, h: ArrayLike, request: Request | bytes | None = None, *, time: float) -> bytes | None:
        """Take in the measurement `h`, complex [F, M, N], made at `time` in seconds. Call it for every measurement.

        With a `request`, or its bytes, the result is a report of `request.bits`. An error leaves the stream as it was.
        """
        time, pairs = self._clock.check(time), as_pairs(h, "the channel")
        asked = None if request is None else Request.read(request, self._codec.lengths[0])
        if pairs.shape[:-1] != (shape := self._manifest.channel_shape):
            raise InputError(f"the channel must have shape [F, M, N] = {shape}: got {pairs.shape[:-1]}")
        if max(pairs.max(), -pairs.min()) > _STRONGEST:
            raise InputError(f"the channel must be divided by the noise amplitude: it has values above {_STRONGEST:g}")

        self._clock.tick(time)
        period = self._clock.period
        elapsed = (time - self._due) / period
        steps = max(round(elapsed), 1)
        if not self._state or steps > _MOST_MISSED + 1 or not 1 / _NEW_PERIOD < self._period / period < _NEW_PERIOD:
            self._state = self._tracker.zeros(len(pairs))
            self._period, elapsed, steps = period, 1.0, 1
        late = max(elapsed - steps, -0.5)
        self._due = time - (1 - _PULL) * late * period
        for _ in range(steps - 1):
            self._step(pairs, measured=0, late=0, ahead=None)
        result = self._step(
            pairs, measured=1, late=late, ahead=None if asked is None else late + asked.horizon / period
        )
        return None if asked is None else self._report(result, asked)

    def _report(self, prediction: Arrays, request: Request) -> bytes:
        budget, layout = self._codec.budget(request.bits), self._manifest.layout
        assert isinstance(layout, StagedLayout)
        band = band_inputs(self._manifest.grid, layout.payload(budget) - request.status_bits)
        found = self._encoder.named({"channel": prediction["predicted"]} | band)
        drift = prediction["drift"].item() / self._clock.period**2
        status = Status(drift, prediction["error"].item(), 1 - found["sgcs"].item()).pack() if request.status else 0
        return self._codec.write_with_tail(found["indices"][0].tolist(), budget, status, request.status_bits)

    def _step(self, pairs: np.ndarray, measured: float, late: float, ahead: float | None) -> Arrays:
        graph = self._tracker if ahead is None and self._slow else self._predictor
        figures = {"measured": measured, "late": late, "ahead": 1 if ahead is None else ahead}
        feed = {name: np.array([value], np.float32) for name, value in figures.items() if name in graph.inputs}
        result = graph.named(self._state | feed | {"channel": pairs[None]})
        self._state = {name.removeprefix("next_"): result[name] for name in result if name.startswith("next_")}
        self._slow = result["drift"].item() < _SLOW
        return result
