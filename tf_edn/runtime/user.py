"""The user's side: from a channel estimate to report bytes."""

import os
import threading
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.band import Band
from tf_edn.errors import InputError
from tf_edn.feedback.layout import StagedLayout
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import CHANNELS_PER_RUN, Graph, as_pairs, check_threads
from tf_edn.runtime.signalling import NO_TIME
from tf_edn.runtime.slot import band_inputs
from tf_edn.runtime.stream import Stream


class UserEquipment:
    """Encodes noise-normalised channels. Safe to share between threads.

    `budgets` holds the bits per report that it offers, any CRC included, and `default_bits` the one
    that `bits=None` means. They are () and None if reports vary in length. `band` is None, or a
    wideband bundle's `samples` F and `subbands` S. `channel_shape` is (M, N), or (F, M, N) in wideband.
    `codec_id` is the same at two ends exactly when they mean the same by the bits.

    Example:
        user = UserEquipment.load("uma35")
        report = user.encode(h, bits=113)  # h: complex [2, 32], to 15 bytes
    """

    def __init__(self, bundle: Bundle, threads: int = 1, checksum: bool = False, band: Band | None = None) -> None:
        bundle.require("user")
        self._bundle = bundle = bundle.on(band)
        self._threads = check_threads(threads)
        self._codec = bundle.report_codec(bundle.manifest.grid, checksum)
        self.codec_id = bundle.codec_id
        self._graphs: dict[str, Graph] = {}
        self._loading = threading.Lock()
        self.budgets = self._codec.budgets
        self.default_bits = self._codec.default_bits
        self.channel_shape = bundle.manifest.channel_shape
        self.band = bundle.manifest.band

    @classmethod
    def load(
        cls,
        bundle: str | os.PathLike[str] | Bundle,
        *,
        threads: int = 1,
        checksum: bool = False,
        band: Band | None = None,
    ) -> Self:
        """From a bundle's folder or a pretrained name. Each budget's encoder is loaded at its first use.

        An NR bundle serves any NR `band`, at any length from 32 to 1,024 bits, of which `budgets` are the usual ones.
        With `checksum`, each report ends in two more bytes, for a base station that is loaded with it too.
        """
        return cls(Bundle.open(bundle), threads, checksum, band)

    def encode(self, h: ArrayLike, bits: int | None = None) -> bytes:
        """The report of one channel `h`, complex [M, N], or [F, M, N] in wideband."""
        pairs = as_pairs(h, "the channel")
        if pairs.shape[:-1] != self.channel_shape:
            axes = f"[{', '.join('FMN'[-len(self.channel_shape) :])}]"
            advice = ", so load the bundle with its `band`" * (
                self._bundle.manifest.any_band and pairs.shape[1:-1] == self.channel_shape[1:]
            )
            raise InputError(
                f"the channel must have shape {axes} = {self.channel_shape}: got {pairs.shape[:-1]}{advice}"
            )
        return self._reports(pairs[None], bits)[0]

    def encode_batch(self, h: ArrayLike, bits: int | None = None) -> list[Any]:
        """The reports of channels `h`, complex [..., *channel_shape], as lists nested like the leading axes."""
        pairs = as_pairs(h, "the channel")
        leading = pairs.ndim - 1 - len(self.channel_shape)
        if leading < 1 or pairs.shape[leading:-1] != self.channel_shape:
            sizes = ", ".join(map(str, self.channel_shape))
            raise InputError(f"a batch of channels must have shape [..., {sizes}]: got {pairs.shape[:-1]}")
        reports = self._reports(pairs.reshape(-1, *pairs.shape[leading:]), bits) if pairs.size else []
        return np.array(reports, object).reshape(pairs.shape[:leading]).tolist()

    def stream(self) -> Stream:
        """The state of one moving user, which predicts its channel and answers a `BaseStation.cell`."""
        manifest = self._bundle.manifest
        if len(manifest.predictors) < 2:
            raise InputError(NO_TIME)
        return Stream(manifest, self._graph, self._codec)

    def _reports(self, pairs: np.ndarray, bits: int | None) -> list[bytes]:
        budget, manifest = self._codec.budget(bits), self._bundle.manifest
        if isinstance(manifest.layout, StagedLayout):
            graph, band = self._graph(manifest.encoders[0]), band_inputs(manifest.grid, manifest.layout.payload(budget))
            indices = np.concatenate([graph.named({"channel": one[None]} | band)["indices"] for one in pairs])
        else:
            step = CHANNELS_PER_RUN // manifest.grid.subbands or 1
            (indices,) = self._graph(manifest.encoders[budget]).run(["indices"], {"channel": pairs}, step)
        return self._codec.write(indices, budget)

    def _graph(self, name: str) -> Graph:
        with self._loading:
            if name not in self._graphs:
                self._graphs[name] = Graph(self._bundle, name, self._threads)
            return self._graphs[name]
