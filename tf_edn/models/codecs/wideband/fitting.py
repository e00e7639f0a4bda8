"""Fitting the codec by gradient descent on its error, with the encoder's choices held fixed in each step."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import tensorflow as tf

from tf_edn.baselines.blocks import subband_layers, unit_rows
from tf_edn.baselines.rate import band_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.models.codecs.base import error_loss
from tf_edn.models.codecs.wideband import alignment
from tf_edn.models.codecs.wideband.codec import Codec
from tf_edn.models.codecs.wideband.layers import directions, second_gain, target_of
from tf_edn.models.codecs.wideband.search import as_weight, choose, search, start_paths
from tf_edn.ops.algebra import pack, unpack
from tf_edn.progress import track

Nest = TypeVar("Nest")

# No report ends after most passes, but their errors guide the early steps of a long chain.
_PASSING_WEIGHT = 0.3
CANDIDATES = (0.1, 0.3, 0.55, 0.85)
_TRIAL_USERS = 192


class Group(NamedTuple):
    """Users who stop at the same depth. A short report is a prefix of a long one, so they serve several budgets."""

    users: int
    ends: tuple[int, ...]  # the depths of those budgets


def chain_loss(
    codec: Codec,
    estimate: tf.Tensor,
    second_weight: tf.Tensor,
    tape: tf.GradientTape,
    groups: Sequence[Group],
    width: int,
) -> tuple[tf.Tensor, tf.Tensor]:
    """One path for each user goes from pass to pass, and a group leaves the batch at its last end."""
    frame, second_weight = codec.frame, as_weight(second_weight)
    with tape.stop_recording():
        paths = start_paths(codec, target_of(estimate, frame, second_weight).rows, second_weight, 1)
    state, target = codec.open(paths.fields[:, 1], second_weight), paths.target
    loss, at_ends = 0.0, []
    for depth in range(max(groups[0].ends) + 1):
        outlook = codec.look(depth, state, second_weight)
        layers = frame.to_layers(outlook.state.grid)
        errors = tf.split(alignment.error(layers, target), [group.users for group in groups])
        for group, error in zip(groups, errors, strict=True):
            loss += (1.0 if depth in group.ends else _PASSING_WEIGHT) * error_loss(error)
            at_ends += [tf.reduce_mean(error)] * (depth in group.ends)
        groups = [group for group in groups if max(group.ends) > depth]
        if not groups:
            break
        users = sum(group.users for group in groups)
        outlook, layers, target, second_weight = _first(users, (outlook, layers, target, second_weight))
        with tape.stop_recording():
            chosen = choose(codec.passes[depth], frame, outlook, alignment.align(layers, target), 1, width, 1)
        state = codec.passes[depth].add(outlook, chosen.fields)
    return loss, tf.stack(at_ends)


def _first(users: int, tensors: Nest) -> Nest:
    return tf.nest.map_structure(lambda part: part if part.shape[0] == users else part[:users], tensors)


def best_second_weights(codec: Codec, config: Config, source: ChannelSource, rng: np.random.Generator) -> list[float]:
    """For each budget, the candidate with the highest ln(sum rate) + `sgcs_weight` * SGCS under robust WMMSE.

    The stages go wherever they lower the error most, so the second layer's weight sets the split of bits between the
    layers. At the smallest, the reports are of rank one. At any other, each user's own σ₂/σ₁ decides.
    """
    system = config.system
    drops = source.draw(rng, -(-_TRIAL_USERS // system.users)).channel
    true, estimate = observe(drops, system.snr_db, system.estimation_error, rng)
    strongest = unit_rows(subband_layers(true, system.grid)[..., 0, :])
    merits: list[list[float]] = []
    for second_weight in track(CANDIDATES, "trying second-layer weights"):
        merits.append([])
        for decoded, error in _decoded(codec, estimate, second_weight, config.wideband.training_width):
            ranks = (decoded, decoded[..., :1, :])
            rate = max(band_rates(true, wmmse(seen, steps=8, error=error / 2)).sum(-1).mean() for seen in ranks)
            sgcs = np.mean(np.abs(np.sum(strongest.conj() * unit_rows(decoded[..., 0, :]), axis=-1)) ** 2)
            merits[-1].append(np.log(rate + 1e-9) + config.wideband.sgcs_weight * sgcs)
    return [CANDIDATES[at] for at in np.argmax(merits, axis=0)]


def _decoded(codec: Codec, estimate: np.ndarray, second_weight: float, width: int) -> list[tuple[np.ndarray, float]]:
    """For each budget, the channel [drops, S, K, L, N] that the reports of `estimate` give, and their mean error."""
    weight = as_weight(second_weight)
    target = target_of(tf.constant(pack(np.concatenate(estimate))), codec.frame, weight)
    results = []
    longest = 2 + 3 * sum(map(len, codec.layout.passes))
    for budget, depth in enumerate(codec.layout.depths):
        fields, error = search(codec, target.rows, weight, depth, width)
        padded = tf.pad(fields, [[0, 0], [0, longest - fields.shape[1]]])
        layers = codec.decode(padded[:, 1:], weight, tf.fill(fields.shape[:1], budget))
        rows, energy = directions(layers, codec.ramps(fields[:, 0]), codec.frame)
        second = tf.minimum(second_gain(energy, weight), 1.0)
        rows *= tf.concat([tf.ones_like(second), second], axis=2) * tf.sqrt(target.power * (1 - error))[:, None, None]
        channel = unpack(rows).reshape(*estimate.shape[:2], *rows.shape[1:3], -1).swapaxes(1, 2)
        results.append((channel, float(np.mean(error))))
    return results
