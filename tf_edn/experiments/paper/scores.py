"""Each drop's figures, kept so that schemes can be compared in pairs. All schemes of a case see the same drops.

Scores map a name to an array whose last axis is the drops, beside the `snrs_db` that they were taken at.
"""

from pathlib import Path

import numpy as np
import tensorflow as tf

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.rate import sum_rate
from tf_edn.baselines.tuned import best_mmse_ascent
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config
from tf_edn.evaluation.deployed import Deployment, mean_bits
from tf_edn.evaluation.scene import Scene, draw_drops, scene_at
from tf_edn.experiments.paper.plan import INFERENCE_STEPS
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import pack, unpack

Scores = dict[str, np.ndarray]


def score_bundle(bundle: Path, config: Config) -> Scores:
    """`deployed` [SNRs, drops], from report bytes, and the `bits` of a report at the system's SNR."""
    deployment = Deployment(bundle)
    nominal, scenes = _scenes(config)
    reports = deployment.user.encode_batch(nominal.estimate)
    return _axes(config) | {
        "deployed": np.stack([deployment.rates(scene).sum(-1) for scene in scenes]),
        "bits": np.array(mean_bits(reports, deployment.user.default_bits)),
    }


def score_ascent(model: EDN, config: Config) -> Scores:
    """What a bundle cannot show: other values of Q_i, and the ascent run on the true channel.

    `true` is [SNRs, drops]. At the system's SNR, `deployed_by_steps` and `true_by_steps` are
    [INFERENCE_STEPS, drops], and `nmse` is [drops].
    """
    nominal, scenes = _scenes(config)

    def decode(scene: Scene) -> tuple[tf.Tensor, tf.Tensor, Cell]:
        drops, users, *shape = scene.estimate.shape
        indices = model.encode(tf.constant(pack(scene.estimate.reshape(-1, *shape))), 0)
        cell = Cell(tf.ones([drops, users]), None if scene.analog is None else tf.constant(pack(scene.analog)))
        return *model.precode(
            tf.reshape(indices, [drops, users, -1]), tf.zeros([drops, users], tf.int32), cell, 0
        ), cell

    def rates(scene: Scene, counts: tuple[int, ...], on_true_channel: bool) -> np.ndarray:
        beams, decoded, cell = decode(scene)
        seen = tf.constant(pack(scene.channel)) if on_true_channel else decoded
        found = []
        for more in np.diff(counts, prepend=0).tolist():
            beams = model.ascent(beams, seen, cell, steps=more)
            found.append(sum_rate(scene.channel, unpack(beams).conj().swapaxes(-1, -2)))
        return np.stack(found)

    error = unpack(decode(nominal)[1]) - nominal.channel
    return {
        "train_steps": np.array(config.paper.train_steps),
        "true": np.concatenate([rates(scene, (config.paper.inference_steps,), True) for scene in scenes]),
        "deployed_by_steps": rates(nominal, INFERENCE_STEPS, False),
        "true_by_steps": rates(nominal, INFERENCE_STEPS, True),
        "nmse": np.sum(np.abs(error) ** 2, (1, 2, 3)) / np.sum(np.abs(nominal.channel) ** 2, (1, 2, 3)),
    }


def score_baselines(config: Config) -> Scores:
    """With perfect feedback of the estimate: `wmmse`, and MMSE plus ascent at its best step size, `mmse`.

    Both are [SNRs, drops]. At the system's SNR, `mmse_by_steps` is [INFERENCE_STEPS, drops], and
    `same_step_by_steps` is the same at the model's own step size.
    """
    nominal, scenes = _scenes(config)

    def tuned(scene: Scene, steps: int) -> np.ndarray:
        return best_mmse_ascent(scene.channel, scene.estimate, scene.analog, steps).rates.sum(-1)

    def same_step(steps: int) -> np.ndarray:
        return sum_rate(nominal.channel, mmse_ascent(nominal.estimate, nominal.analog, steps, config.paper.ascent_step))

    return _axes(config) | {
        "mmse": np.stack([tuned(scene, config.paper.inference_steps) for scene in scenes]),
        "wmmse": np.stack([sum_rate(scene.channel, wmmse(scene.estimate, scene.analog)) for scene in scenes]),
        "mmse_by_steps": np.stack([tuned(nominal, steps) for steps in INFERENCE_STEPS]),
        "same_step_by_steps": np.stack([same_step(steps) for steps in INFERENCE_STEPS]),
    }


def _snrs_db(config: Config) -> list[float]:
    return sorted({*config.evaluation.snrs_db, config.system.snr_db})


def _axes(config: Config) -> Scores:
    return {"snrs_db": np.array(_snrs_db(config)), "nominal": np.array(_snrs_db(config).index(config.system.snr_db))}


def _scenes(config: Config) -> tuple[Scene, list[Scene]]:
    """The scene at the system's SNR, and those at every SNR."""
    drops = draw_drops(config, simulator(config))
    scenes = {snr_db: scene_at(config, drops, snr_db) for snr_db in _snrs_db(config)}
    return scenes[config.system.snr_db], list(scenes.values())
