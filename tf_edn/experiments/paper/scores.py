"""Each drop's figures, kept so that schemes can be compared in pairs. All schemes of a case see the same drops.

Scores map a name to an array whose last axis is the drops. A scheme's rates are `NAME` [SNRs, drops] and, at the
system's SNR, `NAME_by_steps` [INFERENCE_STEPS, drops]. Its transmit powers have `_power` after those names.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import tensorflow as tf

from tf_edn.baselines.blocks import adjoint
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import power
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config
from tf_edn.evaluation.deployed import Deployment, mean_bits
from tf_edn.evaluation.scene import Scene, draw_drops, evaluation_rng, scene_at
from tf_edn.evaluation.tuning import Trial
from tf_edn.experiments.paper.cases import INFERENCE_STEPS
from tf_edn.feedback.codec import ReportCodec
from tf_edn.models.edn import EDN
from tf_edn.models.paper import build_ascent
from tf_edn.models.paper.belief import Belief
from tf_edn.models.parts import Batch, Cell
from tf_edn.ops.algebra import pack, unpack

Scores = dict[str, np.ndarray]


class Bench:
    """The drops of `config`, at each of its SNRs, in the normalisation that its model is trained for."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.snrs_db = sorted({*config.evaluation.snrs_db, config.system.snr_db})
        drops = draw_drops(config, simulator(config))
        self.scenes = [scene_at(config, drops, config.snr_exponent * snr_db) for snr_db in self.snrs_db]
        position = self.snrs_db.index(config.system.snr_db)
        self.nominal = self.scenes[position]
        self.axes = {"snrs_db": np.array(self.snrs_db), "nominal": np.array(position)}
        analog = None if drops.analog is None else tf.constant(pack(drops.analog))
        self.cell = Cell(tf.ones(drops.channel.shape[:2]), analog)

    def bundle(self, bundle: Path) -> Scores:
        """`decoded`, from report bytes through the exported files, and the `bits` of a report at the system's SNR."""
        deployment = Deployment(bundle)
        reports = deployment.reports(self.nominal)
        return self.axes | {
            "decoded": np.stack([deployment.rates(scene).sum(-1) for scene in self.scenes]),
            "bits": np.array(mean_bits(reports, deployment.user.default_bits)),
        }

    def model(self, model: EDN) -> Scores:
        """With the ascent on the `decoded` channel, on the `true` one, and left out (`start`); `nmse` and `bits`."""

        def path(scene: Scene, on_true_channel: bool = False) -> Iterator[tf.Tensor]:
            code = self._code(model, scene)
            belief = model.channel_decoder(code, self.cell)
            start = model.beamformer_decoder(code, belief, self.cell)
            return model.ascent.path(start, _rows(scene.channel) if on_true_channel else belief, self.cell)

        steps, channel = model.ascent.inference_steps, self.nominal.channel[:, :, 0]
        error = unpack(model.channel_decoder(self._code(model, self.nominal), self.cell).channel) - channel
        scores = self.axes | self._follow("decoded", path, steps) | self._follow("true", lambda s: path(s, True), steps)
        scores |= {
            "start": np.stack([_judge(scene, next(path(scene)))[0] for scene in self.scenes]),
            "train_steps": np.array(model.ascent.train_steps),
            "nmse": np.sum(np.abs(error) ** 2, (1, 2, 3)) / np.sum(np.abs(channel) ** 2, (1, 2, 3)),
        }
        if self.config.deployable:
            indices = model.encode(tf.constant(pack(self.nominal.estimate.reshape(-1, *channel.shape[2:]))), 0)
            reports = ReportCodec(model.encoder.layout(), self.config.feedback.crc).write(indices.numpy(), 0)
            scores["bits"] = np.array(mean_bits([reports], None))
        return scores

    def baselines(self) -> Scores:
        """With perfect feedback of the estimate: `wmmse`, and `mmse` followed by the model's own ascent.

        As deployed there is also `fixed`, which is MMSE followed by fixed steps of the best size, and `mmse` is the
        better of the two at each point.
        """
        ascent, steps = build_ascent(self.config.paper), self.config.paper.inference_steps
        variance = self.config.system.estimation_error

        def path(scene: Scene) -> Iterator[tf.Tensor]:
            start = pack(adjoint(mmse(scene.measured, scene.analog))[:, 0])
            share = variance / np.mean(np.abs(scene.estimate[:, :, 0]) ** 2, axis=(2, 3), keepdims=True)
            # The estimate's error counts as noise where the model counts its own.
            error = tf.constant(share, tf.float32) if self.config.paper.error_weight else None
            return ascent.path(tf.constant(start), Belief(_rows(scene.estimate), error), self.cell)

        def tuned(scene: Scene, steps: int) -> np.ndarray:
            return Trial(scene, scene.measured).ascent(steps).best().rates.sum(-1)

        scores = self.axes | self._follow("mmse", path, steps)
        scores["wmmse"] = np.stack(
            [at.rates(wmmse(at.measured, at.analog, error_variance=variance)).sum(-1) for at in self.scenes]
        )
        if self.config.deployable:
            for sweep, fixed in (
                ("", np.stack([tuned(scene, steps) for scene in self.scenes])),
                ("_by_steps", np.stack([tuned(self.nominal, count) for count in INFERENCE_STEPS])),
            ):
                own, scores[f"fixed{sweep}"] = scores[f"mmse{sweep}"], fixed
                scores[f"mmse{sweep}"] = np.where((own.mean(1) > fixed.mean(1))[:, None], own, fixed)
        return scores

    def _code(self, model: EDN, scene: Scene) -> tf.Tensor:
        """The quantised latent, or as written the continuous one with its Gaussian error."""
        estimate = _rows(scene.estimate)
        if self.config.deployable:
            indices = model.encode(tf.reshape(estimate, [-1, *estimate.shape[2:]]), 0)
            return model.encoder.dequantise(tf.reshape(indices, [*estimate.shape[:2], -1]), None)
        seed = evaluation_rng(self.config, "latent").integers(2**31, size=2, dtype=np.int32)
        batch = Batch(estimate, estimate, estimate, self.cell.served, tf.constant(seed))
        return model.encoder(batch, model.encoder.draw_link(batch))

    def _follow(self, name: str, path: Callable[[Scene], Iterator[tf.Tensor]], steps: int) -> Scores:
        """The rates and powers after `steps` along each scene's path, and all along the nominal one."""
        nominal = list(islice(path(self.nominal), max(steps, *INFERENCE_STEPS) + 1))
        ends = [nominal[steps] if at is self.nominal else next(islice(path(at), steps, None)) for at in self.scenes]
        by_snr = np.stack(list(map(_judge, self.scenes, ends)), axis=1)
        by_steps = np.stack([_judge(self.nominal, nominal[count]) for count in INFERENCE_STEPS], axis=1)
        names = name, f"{name}_power", f"{name}_by_steps", f"{name}_by_steps_power"
        return dict(zip(names, (*by_snr, *by_steps), strict=True))


def _judge(scene: Scene, beams: tf.Tensor) -> np.ndarray:
    """The sum rate on the true channel and the transmit power, [2, drops]."""
    precoder = adjoint(unpack(beams).astype(complex))[:, None]
    return np.stack([scene.rates(precoder).sum(-1), power(precoder, scene.analog)[:, 0]])


def _rows(channel: np.ndarray) -> tf.Tensor:
    """The paper's networks take one sample."""
    return tf.constant(pack(channel[:, :, 0]))
