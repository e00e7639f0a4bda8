"""How much each budget should care for the second layer, by trial on the training channels.

The stages go wherever they lower the error most, so the emphasis sets the split of bits between the layers. At the
smallest, the reports are of rank one. At any other, each user's own σ₂/σ₁ decides how much its second layer gets.
"""

import numpy as np
import tensorflow as tf

from tf_edn.baselines.blocks import subband_layers, unit_rows
from tf_edn.baselines.rate import band_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.models.wideband.codec import Codec
from tf_edn.models.wideband.layers import directions, second_gain
from tf_edn.models.wideband.search import as_emphasis, search
from tf_edn.models.wideband.target import target_of
from tf_edn.ops.algebra import pack, unpack
from tf_edn.progress import track

CANDIDATES = (0.1, 0.3, 0.55, 0.85)
_TRIAL_USERS = 192


def best_emphases(codec: Codec, config: Config, source: ChannelSource, rng: np.random.Generator) -> list[float]:
    """For each budget, the candidate with the highest ln(sum rate) + `sgcs_weight` * SGCS under robust WMMSE."""
    system = config.system
    drops = source.draw(rng, -(-_TRIAL_USERS // system.users)).channel
    true, estimate = observe(drops, system.snr_db, system.estimation_error, rng)
    strongest = unit_rows(subband_layers(true, system.subbands)[..., 0, :])
    merits: list[list[float]] = []
    for emphasis in track(CANDIDATES, "trying emphases"):
        merits.append([])
        for decoded, error in _decoded(codec, estimate, emphasis, config.wideband.training_width):
            ranks = (decoded, decoded[..., :1, :])
            rate = max(band_rates(true, wmmse(seen, steps=8, error=error / 2)).sum(-1).mean() for seen in ranks)
            sgcs = np.mean(np.abs(np.sum(strongest.conj() * unit_rows(decoded[..., 0, :]), axis=-1)) ** 2)
            merits[-1].append(np.log(rate + 1e-9) + config.wideband.sgcs_weight * sgcs)
    return [CANDIDATES[at] for at in np.argmax(merits, axis=0)]


def _decoded(codec: Codec, estimate: np.ndarray, emphasis: float, width: int) -> list[tuple[np.ndarray, float]]:
    """For each budget, the channel [drops, S, K, L, N] that the reports of `estimate` give, and their mean error."""
    weight = as_emphasis(emphasis)
    target = target_of(tf.constant(pack(np.concatenate(estimate))), codec.frame, weight)
    results = []
    longest = 2 + 3 * sum(map(len, codec.plan.passes))
    for budget, depth in enumerate(codec.plan.depths):
        fields, error = search(codec, target.rows, weight, depth, width)
        padded = tf.pad(fields, [[0, 0], [0, longest - fields.shape[1]]])
        layers = codec.decode(padded[:, 1:], weight, tf.fill(fields.shape[:1], budget))
        rows, energy = directions(layers, codec.ramps(fields[:, 0]), codec.frame)
        second = tf.minimum(second_gain(energy, weight), 1.0)
        rows *= tf.concat([tf.ones_like(second), second], axis=2) * tf.sqrt(target.power * (1 - error))[:, None, None]
        channel = unpack(rows).reshape(*estimate.shape[:2], *rows.shape[1:3], -1).swapaxes(1, 2)
        results.append((channel, float(np.mean(error))))
    return results
