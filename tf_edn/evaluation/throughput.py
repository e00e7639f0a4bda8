"""Delivered throughput: from the SINR that a base station expects, through link adaptation, to blocks that arrive.

Each round serves every user once, beside other neighbours or at a later time. All schemes go through one scheduler and
through Sionna's link abstraction, with one transport block for each user and slot.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.blocks import adjoint
from tf_edn.baselines.rate import full_power, layer_sinr, reception
from tf_edn.evaluation.outage import OUTAGE
from tf_edn.evaluation.scene import Scene
from tf_edn.evaluation.tuning import Trial
from tf_edn.runtime.station import Decoded
from tf_edn.startup import using_tensorflow

BLER_TARGET = OUTAGE
ROUNDS = 8
# The outer loop settles in the first half of the slots, and the second is scored.
SLOTS, OFFSET_STEP_DB = 384, 0.5
# PDSCH with TS 38.214 Table 5.1.3.1-2, up to 256QAM. A sample stands for a resource block with 12 symbols of data.
TABLES, MCS_COUNT, ELEMENTS_PER_SAMPLE = {"mcs_table_index": 2, "mcs_category": 1}, 28, 12 * 12
# Sionna has no error rates below this MCS. A user who expects less than it needs is left out.
LOWEST_MCS, LEAST_SINR = 2, 1.0
# The shares of a channel's energy that may be counted as error, where the SINR has to be worked out from a report.
ALLOWANCES = (0.03, 0.1, 0.3)


class Transmission(NamedTuple):
    setting: str
    precoder: np.ndarray  # [drops, S, K, N, L]
    expected: np.ndarray  # the SINR that the base station expects, [drops, S, K, L], and 0 where it sends nothing


def regrouped(scene: Scene, cells: int, rng: np.random.Generator) -> tuple[Scene, np.ndarray]:
    """Cells of 2K users, whom each round deals into two new drops, and each user's place in them, [rounds, users].

    Users keep their drop behind an analog matrix, and where there are too few for two cells.
    """
    size = scene.channel.shape[1]
    distinct = np.unique(scene.distinct[1], return_index=True)[1]
    cells = min(cells, len(distinct) // (2 * size))
    if scene.analog is not None or cells < 2:
        return scene, np.arange(len(scene.channel) * size)[None]
    users = rng.random((ROUNDS, cells, 2 * size)).argsort() + 2 * size * np.arange(cells)[:, None]
    users = users.reshape(ROUNDS, cells, 2, size).swapaxes(1, 2).reshape(ROUNDS, -1)
    at = np.divmod(rng.permutation(distinct)[users].reshape(-1, size), size)
    places = users.argsort() + users.shape[1] * np.arange(ROUNDS)[:, None]
    return replace(scene, channel=scene.channel[at], estimate=scene.estimate[at], users=None, cells=cells), places


def of_model(scene: Scene, decoded: Decoded) -> Iterator[Transmission]:
    """From its `sinr`. An older bundle gives only a channel, and is treated like a codebook."""
    if decoded.sinr is None:
        yield from _worked_out(scene, decoded.channel, decoded.precoder, "its decoded channel")
    else:
        sent = allocate(decoded.sinr, scene.band.widths)
        yield Transmission("its own SINR", full_power(decoded.precoder * sent[..., None, :]), decoded.sinr * sent)


def of_rival(scene: Scene, seen: np.ndarray, setting: str) -> Iterator[Transmission]:
    """From `seen` [drops, S, K, L, N], whose gains are its CQI, with the best WMMSE and the best RZF."""
    for tuned in (Trial(scene, seen).wmmse().best(), Trial(scene, seen).rzf().best()):
        yield from _worked_out(scene, seen, tuned.precoder(seen, scene.analog), f"{setting}; {tuned.setting}")


def allocate(expected: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Flags on the layers to send, for SINRs [drops, S, K, L]: each user's best few layers in its best few subbands.

    A block has one MCS, so its weakest parts set its rate. The choice maximises n·log(1 / mean(1 / (1 + SINR))) over
    the n samples and layers that are used.
    """
    errors = np.moveaxis(1 / (1 + expected), 1, -1)  # [drops, K, L, S]
    order = np.argsort(errors.mean(-1, keepdims=True), -2)
    ranks = np.arange(1, errors.shape[-2] + 1)[:, None]
    by_rank = np.take_along_axis(errors, order, -2).cumsum(-2) / ranks
    subbands = np.argsort(by_rank)
    samples = widths[subbands].cumsum(-1)
    error = np.take_along_axis(by_rank * widths, subbands, -1).cumsum(-1) / samples
    worth = (-ranks * samples * np.log(error) * (error < 1 / (1 + LEAST_SINR))).reshape(*errors.shape[:2], -1)
    rank, count = np.divmod(worth.argmax(-1)[..., None, None], errors.shape[-1])
    sent = (order.argsort(-2) <= rank) & (np.take_along_axis(subbands.argsort(), rank, -2) <= count)
    return np.moveaxis(sent & worth.any(-1)[..., None, None], -1, 1) & (expected > 0)


def score_throughput(
    scene: Scene, places: np.ndarray, schemes: Mapping[str, Sequence[Transmission]], rng: np.random.Generator
) -> dict[str, Any]:
    """Each scheme's delivered bit/s/Hz and block error rate, from the best of its transmissions.

    `places` [rounds, users] says where among the drops' users each user is in each round.
    """
    tries = [(name, sent) for name, transmissions in schemes.items() for sent in transmissions]
    expected, true = (
        np.stack(sinr, 1) for sinr in zip(*(_on_samples(scene, sent, places) for _, sent in tries), strict=True)
    )
    with using_tensorflow():
        delivered, lost = adapt(expected, true, rng)
    best = {}
    for at in np.argsort(delivered.sum((0, 2))):
        rates = np.zeros(places.size)
        rates[places], (name, sent) = delivered[:, at], tries[at]
        blocks = max(int(expected[:, at].any((-2, -1)).sum()), 1)
        best[name] = (
            rates.reshape(scene.channel.shape[:2]),
            {"bler": float(lost[:, at].sum() / blocks), "setting": sent.setting},
        )
    compared = scene.compare({name: best[name][0] for name in schemes})
    return {name: compared[name] | best[name][1] for name in schemes}


def adapt(expected: np.ndarray, true: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The delivered bit/s/Hz and the block error rate, each [rounds, ...], from SINRs [rounds, ..., F, L].

    The rounds repeat, slot after slot. In each, Sionna's inner loop picks the highest MCS that the `expected` SINR
    allows, less an offset for each user that its outer loop learns from which blocks the `true` SINR lets through.
    """
    import sionna.sys as link
    import tensorflow as tf
    from sionna.phy.nr.utils import decode_mcs_index

    rounds, *shape, samples, layers = expected.shape
    # Sionna's axes are [batch, symbols, subcarriers, users, layers].
    expected, true = (
        tf.constant(sinr.reshape(rounds, -1, 1, samples, 1, layers), tf.float32) for sinr in (expected, true)
    )
    phy = link.PHYAbstraction(
        load_bler_tables_from=[str(Path(link.__file__).with_name("bler_tables") / "PDSCH_table2.json")]
    )
    used, eesm = np.count_nonzero(expected, axis=(2, 3, 5)), link.EESM()
    elements = tf.constant(ELEMENTS_PER_SAMPLE * used, tf.int32)
    inner = link.InnerLoopLinkAdaptation(phy, BLER_TARGET)
    outer = link.OuterLoopLinkAdaptation(phy, 1, BLER_TARGET, OFFSET_STEP_DB, batch_size=[used.shape[1]])
    # The effective SINR depends a little on the MCS, so a first choice comes before it.
    first = inner(sinr_eff=eesm(expected, MCS_COUNT // 2, **TABLES), num_allocated_re=elements, **TABLES)
    effective = eesm(expected, first, **TABLES)

    @tf.function(autograph=False)
    def slot(at: tf.Tensor, acknowledged: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        mcs = tf.maximum(outer(elements[at], acknowledged, effective[at], **TABLES), LOWEST_MCS)
        return mcs, phy(mcs, sinr_eff=eesm(true[at], mcs, **TABLES), num_allocated_re=elements[at], **TABLES)[3]

    order, code_rate = decode_mcs_index(tf.range(MCS_COUNT), TABLES["mcs_table_index"], is_pusch=False)
    efficiency = order.numpy() * code_rate.numpy()
    repeats, totals, acknowledged = -(-SLOTS // 2 // rounds), np.zeros((2, *used.shape)), np.full(used.shape[1:], -1)
    for repeat, at in np.ndindex(2 * repeats, rounds):
        mcs, lost = (value.numpy() for value in slot(tf.constant(at), tf.constant(acknowledged, tf.int32)))
        acknowledged = np.where(used[at] > 0, rng.random(lost.shape) >= lost, -1)
        if repeat >= repeats:
            totals[:, at] += (1 - lost) * efficiency[mcs] * used[at] / samples, lost * (used[at] > 0)
    delivered, lost = totals.reshape(2, rounds, *shape) / repeats
    return delivered, lost


def _worked_out(scene: Scene, seen: np.ndarray, precoder: np.ndarray, setting: str) -> Iterator[Transmission]:
    """The SINR on the reported channel, with a white error. Layers are turned so that a weak one can be left out."""
    energy = np.mean(np.abs(seen) ** 2, axis=(-2, -1))
    own, _, disturbance = reception(seen, precoder)
    turned = precoder @ np.linalg.eigh(adjoint(own) @ np.linalg.solve(disturbance, own))[1][..., ::-1]
    for allowance in ALLOWANCES:
        noise = 1 + allowance * energy
        sent = allocate(layer_sinr(seen, turned, noise), scene.band.widths)
        kept = full_power(turned * sent[..., None, :], scene.analog)
        yield Transmission(f"{setting}; SINR with error {allowance:g}", kept, layer_sinr(seen, kept, noise) * sent)


def _on_samples(scene: Scene, sent: Transmission, places: np.ndarray) -> tuple[Any, ...]:
    """The expected and the true SINR, each [rounds, users, F, M]."""
    expected = sent.expected[:, scene.band.subband_of]
    true = layer_sinr(scene.channel.swapaxes(1, 2), sent.precoder[:, scene.band.subband_of])
    # Sionna takes an SINR of 0 for a layer that is not sent.
    pair = expected, np.maximum(true, 1e-6) * (expected > 0)
    padding = [(0, 0), (0, 0), (0, 0), (0, scene.channel.shape[-2] - true.shape[-1])]
    return tuple(np.pad(np.concatenate(sinr.swapaxes(1, 2))[places], padding).astype(np.float32) for sinr in pair)
