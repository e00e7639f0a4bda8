"""Training an encoder for another vendor's base station, from a data set of estimates and reports (TR 38.843)."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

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


class Pairs(NamedTuple):
    """The users of one band."""

    edges: np.ndarray  # int32 [S + 1]
    estimates: np.ndarray  # complex [users, F, M, N] at unit noise, without F in narrowband
    reports: list[np.ndarray]  # for each budget, int32 [users, fields]


@dataclass(frozen=True)
class Exchange:
    """What the base station's vendor hands over. It holds none of the weights that gradients train."""

    config: Config  # the structure that both vendors agree on
    identity: str  # what the codec is known by
    scale: float | None  # the bundle's data scale
    tables: Arrays  # the report's format: its quantiser levels and entropy tables
    bands: list[Pairs]

    @classmethod
    def draw(cls, model: EDN, source: ChannelSource, scale: float | None, users: int) -> Self:
        """`users` estimates, over the SNRs and bands of the model's training, with their reports at each budget."""
        config, system = model.config, model.config.system
        rng, budgets = random_stream(config, "exchange"), range(_budget_count(model))
        low, high = config.training.snr_range_db or (system.snr_db, system.snr_db)

        @tf.function(autograph=False, reduce_retracing=True)
        def encode(estimate: tf.Tensor, edges: tf.Tensor) -> list[tf.Tensor]:
            return [model.encoder.quantise_on(edges, estimate, budget) for budget in budgets]

        lots = defaultdict(list)
        for done in track(range(0, users, _USERS_AT_ONCE), "encoding"):
            drops = source.draw(rng, -(-_USERS_AT_ONCE // system.users))
            channel, edges = np.concatenate(drops.channel)[:_USERS_AT_ONCE, None], (drops.band or system.grid).edges
            estimate = observe(channel, rng.uniform(low, high, channel.shape[:2]), system.estimation_error, rng)[1][
                :, 0
            ]
            lots[edges].append(
                [part[: users - done] for part in (estimate, *encode(pack(estimate), tf.constant(edges)))]
            )
        columns = {edges: list(map(np.concatenate, zip(*own, strict=True))) for edges, own in lots.items()}
        bands = [
            Pairs(np.array(edges, np.int32), estimates, reports) for edges, (estimates, *reports) in columns.items()
        ]
        fixed = {name: weight for name, weight in named_variables(model.encoder).items() if not weight.trainable}
        agreed = config.model_copy(update={"data": type(config.data)()})
        return cls(agreed, model.encoder_digest(), scale, values_of(fixed), bands)

    def write(self, path: Path) -> None:
        header = {"config": self.config.model_dump(mode="json"), "identity": self.identity, "scale": self.scale}
        arrays = {f"tables/{name}": table for name, table in self.tables.items()}
        for at, pairs in enumerate(self.bands):
            arrays |= {f"edges/{at}": pairs.edges, f"estimates/{at}": pairs.estimates}
            arrays |= {f"reports/{at}/{budget}": reports for budget, reports in enumerate(pairs.reports)}
        write_archive(path, {"version": EXCHANGE_VERSION} | header, arrays)

    @classmethod
    def read(cls, path: Path) -> Self:
        with open_archive(path.read_bytes(), path, "a data set of reports", EXCHANGE_VERSION) as (header, arrays):

            def under(prefix: str) -> dict[str, np.ndarray]:
                return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

            bands = [
                Pairs(edges, arrays[f"estimates/{at}"], list(under(f"reports/{at}/").values()))
                for at, edges in under("edges/").items()
            ]
            return cls(config_from_dict(header["config"]), header["identity"], header["scale"], under("tables/"), bands)


def train_encoder(exchange: Exchange, steps: int, learning_rate: float = 0.015) -> EDN:
    """A model with new weights, whose encoder has learnt what the reports mean. Its base station is untrained.

    Each step lowers `Encoder.mismatch` on a few users of one band at each budget.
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

    @tf.function(autograph=False, reduce_retracing=True)
    def step(edges: tf.Tensor, lots: list[tuple[tf.Tensor, tf.Tensor]]) -> None:
        with tf.GradientTape() as tape:
            loss = tf.add_n([encoder.mismatch(edges, *lot, budget) for budget, lot in enumerate(lots)])
        tensors = [weight.value for weight in weights]
        gradients = tape.gradient(loss, tensors, unconnected_gradients=tf.UnconnectedGradients.ZERO)
        optimizer.apply([tf.convert_to_tensor(gradient) for gradient in gradients], weights)

    rng = random_stream(model.config, "exchange")
    # A user with more subbands tells more, and costs more.
    batch = max(96, 512 // model.config.system.subbands) // _budget_count(model)
    users = np.array([len(pairs.estimates) for pairs in exchange.bands])
    for _ in track(range(steps), "learning the reports"):
        edges, estimates, reports = exchange.bands[rng.choice(len(users), p=users / users.sum())]
        rows = rng.integers(len(estimates), size=(len(reports), batch))
        step(edges, [(pack(estimates[own]), indices[own]) for own, indices in zip(rows, reports, strict=True)])
    model.keep_encoder_digest(exchange.identity)
    return model


def _budget_count(model: EDN) -> int:
    return len(ReportCodec(model.encoder.layout(), False).budgets) or 1


def _check(exchange: Exchange, model: EDN) -> None:
    codec, system = ReportCodec(model.encoder.layout(), False), model.config.system
    if not exchange.bands:
        raise InputError("the data set has no estimates")
    for edges, estimates, reports in exchange.bands:
        shape = (*system.band_axis(int(edges[-1])), system.user_antennas, system.ports)
        if not len(estimates) or estimates.shape[1:] != shape or not np.isfinite(estimates).all():
            raise InputError(f"the data set needs finite estimates of shape {shape}")
        if list(map(len, reports)) != [len(estimates)] * _budget_count(model):
            raise InputError("the data set needs a report of each estimate at each budget")
        for budget, indices in enumerate(reports):
            codec.write(indices, budget)  # which refuses an index that is outside its field
