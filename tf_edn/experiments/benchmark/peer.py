"""The codebook that a bundle is timed beside, with each of its precoders tuned on the timed drops."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import drop_rates
from tf_edn.baselines.tuned import LOADINGS, WMMSE_STEPS, best_error, tuning_sample
from tf_edn.baselines.wmmse import wmmse
from tf_edn.config.system import System
from tf_edn.evaluation.codebooks import Codebook, Setting, codebook_for
from tf_edn.evaluation.scene import Scene


class Peer(NamedTuple):
    name: str
    bits: float
    encode: partial[np.ndarray]  # from estimates to `seen`
    seen: np.ndarray  # [drops, K, layers, N] or [drops, S, K, layers, N]
    rzf: partial[np.ndarray]  # from `seen` and the analog matrix to precoders
    wmmse: partial[np.ndarray]
    sum_rate: float  # the better of the two


def tuned_peer(system: System, scene: Scene, bits: float) -> Peer:
    """The best of the codebook's longest reports within `bits`, or its shortest if none fits."""
    codebook, name = codebook_for(system), "eType II" if system.wideband else "Type II"
    peers = [_tune(name, codebook, setting, scene) for setting in codebook.fullest(scene, bits)]
    return max(peers, key=lambda peer: peer.sum_rate)


def mean_sum_rate(scene: Scene, precoder: np.ndarray, weights: np.ndarray | None = None) -> float:
    rates = scene.rates(precoder)
    return float((rates if weights is None else weights * rates).sum(-1).mean())


def _tune(name: str, codebook: Codebook, setting: Setting, scene: Scene) -> Peer:
    seen, bits = codebook.feed_back(scene, setting)
    channel, sample = tuning_sample(scene.channel, seen)
    loading = max(LOADINGS, key=lambda value: drop_rates(channel, mmse(sample, scene.analog, value)).mean())
    error = best_error(lambda value: drop_rates(channel, wmmse(sample, scene.analog, WMMSE_STEPS, value)).mean())
    precoders = partial(mmse, loading=loading), partial(wmmse, steps=WMMSE_STEPS, error=error)
    rate = max(mean_sum_rate(scene, precoder(seen, scene.analog)) for precoder in precoders)
    return Peer(name, bits, partial(codebook.encode, setting=setting), seen, *precoders, rate)
