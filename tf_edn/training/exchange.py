"""Training an encoder for another vendor's base station, from a data set of estimates and reports (TR 38.843)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import keras
import numpy as np
import tensorflow as tf

from tf_edn.archive import open_archive, write_archive
from tf_edn.channels.drops import ChannelSource, random_stream
from tf_edn.channels.observe import observe
from tf_edn.config import Config, config_from_dict, override_config
from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.models.edn import EDN, build_model
from tf_edn.models.weights import Arrays, assign, named_variables, values_of
from tf_edn.ops.algebra import pack
from tf_edn.progress import track

EXCHANGE_VERSION = 1
_USERS_AT_ONCE = 32
_WARM_UP_STEPS = 30


@dataclass(frozen=True)
class Exchange:
    """What the base station's vendor hands over. It holds no trained weight."""

    config: Config  # the structure that both vendors agree on
    identity: str  # what the codec is known by
    scale: float | None  # the bundle's data scale
    tables: Arrays  # the report's format: its quantiser levels and entropy tables
    estimates: list[np.ndarray]  # for each budget, complex [users, *channel_shape] at unit noise
    reports: list[np.ndarray]  # for each budget, int32 [users, fields]

    @classmethod
    def draw(cls, model: EDN, source: ChannelSource, scale: float | None, users: int) -> Self:
        """The model's reports of `users` estimates at each budget, over the SNRs of its training."""
        config, system = model.config, model.config.system
        rng, budgets = random_stream(config, "exchange"), ReportCodec(model.encoder.layout(), False).budgets
        low, high = config.training.snr_range_db or (system.snr_db, system.snr_db)
        estimates: list[np.ndarray] = []
        reports: list[np.ndarray] = []
        for budget in range(len(budgets) or 1):
            encode = tf.function(lambda estimate, budget=budget: model.encode(estimate, budget), autograph=False)
            lots = []
            for _ in track(range(0, users, _USERS_AT_ONCE), "encoding"):
                channel = np.concatenate(source.draw(rng, -(-_USERS_AT_ONCE // system.users)).channel)
                snr_db = rng.uniform(low, high, (_USERS_AT_ONCE, 1))
                estimate = observe(channel[:_USERS_AT_ONCE, None], snr_db, system.estimation_error, rng)[1][:, 0]
                lots.append((estimate, encode(pack(estimate)).numpy()))
            for column, parts in zip((estimates, reports), zip(*lots, strict=True), strict=True):
                column.append(np.concatenate(parts)[:users])
        fixed = {name: weight for name, weight in named_variables(model.encoder).items() if not weight.trainable}
        agreed = config.model_copy(update={"data": type(config.data)()})
        return cls(agreed, model.encoder_digest(), scale, values_of(fixed), estimates, reports)

    def write(self, path: Path) -> None:
        header = {"config": self.config.model_dump(mode="json"), "identity": self.identity, "scale": self.scale}
        arrays = {f"tables/{name}": table for name, table in self.tables.items()}
        for budget, pair in enumerate(zip(self.estimates, self.reports, strict=True)):
            arrays[f"estimates/{budget}"], arrays[f"reports/{budget}"] = pair
        write_archive(path, {"version": EXCHANGE_VERSION} | header, arrays)

    @classmethod
    def read(cls, path: Path) -> Self:
        with open_archive(path.read_bytes(), path, "a data set of reports", EXCHANGE_VERSION) as (header, arrays):
            described = config_from_dict(header["config"]), header["identity"], header["scale"]
            budgets = range(sum(name.startswith("reports/") for name in arrays))
            estimates, reports = ([arrays[f"{kind}/{at}"] for at in budgets] for kind in ("estimates", "reports"))
            tables = {name.partition("/")[2]: arrays[name] for name in arrays if name.startswith("tables/")}
        return cls(*described, tables, estimates, reports)


def train_encoder(exchange: Exchange, steps: int, learning_rate: float = 0.02) -> EDN:
    """A model with new weights, whose encoder has learnt what the reports mean. Its base station is untrained.

    Each step lowers `Encoder.mismatch` on a few users of each budget.
    """
    # Another seed, or the first weights would be those that the other vendor's training began with.
    changes = {"seed": (exchange.config.seed + 1) % 2**31, "feedback.bit_error_rate": 0}
    model = build_model(override_config(exchange.config, changes))
    encoder = model.encoder
    assign(named_variables(encoder), exchange.tables)
    _check(exchange, model)
    weights = encoder.trainable_weights
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, steps, warmup_target=learning_rate, warmup_steps=min(_WARM_UP_STEPS, steps // 2)
    )
    optimizer = keras.optimizers.Adam(rate, beta_2=0.99, global_clipnorm=3.0)

    @tf.function(autograph=False)
    def step(lots: list[tuple[tf.Tensor, tf.Tensor]]) -> None:
        with tf.GradientTape() as tape:
            loss = tf.add_n([encoder.mismatch(*lot, budget) for budget, lot in enumerate(lots)])
        tensors = [weight.value for weight in weights]
        gradients = tape.gradient(loss, tensors, unconnected_gradients=tf.UnconnectedGradients.ZERO)
        optimizer.apply([tf.convert_to_tensor(gradient) for gradient in gradients], weights)

    rng = random_stream(model.config, "exchange")
    # A user with more samples tells more, and costs more.
    batch = max(_USERS_AT_ONCE, 256 // model.config.system.subbands)
    for _ in track(range(steps), "learning the reports"):
        rows = [rng.integers(len(reports), size=batch) for reports in exchange.reports]
        step([(pack(exchange.estimates[at][own]), exchange.reports[at][own]) for at, own in enumerate(rows)])
    model.keep_encoder_digest(exchange.identity)
    return model


def _check(exchange: Exchange, model: EDN) -> None:
    codec, shape = ReportCodec(model.encoder.layout(), False), model.config.system.channel_shape
    if len(exchange.reports) != (len(codec.budgets) or 1):
        raise InputError(
            f"the data set has reports of {len(exchange.reports)} budgets, and not of each of its config's"
        )
    for budget, (estimates, reports) in enumerate(zip(exchange.estimates, exchange.reports, strict=True)):
        if not len(reports) or estimates.shape != (len(reports), *shape) or not np.isfinite(estimates).all():
            raise InputError(f"the data set needs one finite estimate of shape {shape} for each report")
        codec.write(reports, budget)  # which refuses an index that is outside its field
