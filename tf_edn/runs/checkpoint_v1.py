"""Names for the arrays of a version-1 checkpoint, which stored them by position.

This describes the models as they were released, so it must not follow later changes to them.
"""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np

from tf_edn.config import Config

Arrays = Mapping[str, np.ndarray]

_NOT_TRAINED = ("chosen", "beams", "levels", "counts", "amplitude", "moving_mean", "moving_variance")


def named(config: Config, counts: Mapping[str, int], archive: Arrays) -> tuple[Arrays, Arrays, str]:
    """The weights and the optimizers' state by name, and the encoder's id."""
    names = _paper_names(config) if config.architecture == "paper" else _structured_names(config)
    groups = {group: [archive[f"{group}/{at}"] for at in range(count)] for group, count in counts.items()}
    weights = dict(zip(names, groups.pop("weights"), strict=True))

    decoder = ["beamformer_decoder", "ascent"]
    if config.architecture != "paper" or config.paper.ascent_channel != "true":
        decoder.append("channel_decoder")
    parts = {"encoder": ["encoder"], "decoder": decoder, "channel": ["channel_decoder"]}
    slots = ("momentum", "velocity") if config.schedule.optimizer == "adam" else ()
    optimizers: dict[str, np.ndarray] = {}
    for phase, values in groups.items():
        trained = [name for part in parts[phase] for name in _of(part, names) if not name.endswith(_NOT_TRAINED)]
        keys = ["iteration", *(f"{slot}/{name}" for name in trained for slot in slots)]
        optimizers |= {f"{phase}/{key}": value for key, value in zip(keys, values, strict=True)}

    encoder = b"".join(weights[name].tobytes() for name in _of("encoder", names))
    return weights, optimizers, hashlib.sha256(encoder).hexdigest()


def _structured_names(config: Config) -> list[str]:
    system, settings = config.system, config.structured
    names = ["encoder.chosen", "encoder.beams"]
    for budget, bits in enumerate(config.feedback.budgets):
        ways = 1 if settings.codec.layers else max(1, min(system.user_antennas, system.ports, 4, bits // 12))
        books = [f"encoder.candidates.{budget}.{way}" for way in range(ways)]
        names += _each(books, "phases atoms coefficients level_embedding levels")
    channel = "read_stages read_level shrink log_blur adjust.kernel adjust.bias"
    if system.beamforming == "near-hybrid":
        channel += " focus.log_prior focus.weigh.kernel focus.weigh.bias"
    names += _each(["channel_decoder"], f"{channel} output_gain.kernel output_gain.bias")
    if settings.rounds:
        names += _each(["beamformer_decoder.summarise"], "kernel bias")
        rounds = ["beamformer_decoder.opening", *_numbered("beamformer_decoder.rounds", settings.rounds)]
        names += _each(rounds, "exponents read.kernel read.bias correct.kernel")
    return [*names, "ascent.log_steps"]


def _paper_names(config: Config) -> list[str]:
    def dense(part: str, hidden: tuple[int, ...]) -> list[str]:
        return _each([*_numbered(f"{part}.hidden", len(hidden)), f"{part}.last"], "kernel bias")

    paper, depth = config.paper, len(config.paper.channel_units)
    return [
        "encoder.counts",
        "encoder.features.amplitude",
        *dense("encoder", paper.encoder_units),
        *_each(_numbered("channel_decoder.hidden", depth), "kernel"),
        *_each(_numbered("channel_decoder.norms", depth), "gamma beta moving_mean moving_variance"),
        *dense("channel_decoder", ()),
        *dense("beamformer_decoder", paper.beamformer_units),
    ]


def _of(part: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{part}.")]


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}.{at}" for at in range(count)]


def _each(layers: Iterable[str], weights: str) -> list[str]:
    return [f"{layer}.{weight}" for layer in layers for weight in weights.split()]
