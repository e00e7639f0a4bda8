"""The paper's fully connected networks, with a uniform quantiser and entropy-coded reports."""

from functools import partial

import numpy as np

from tf_edn.channels.drops import ChannelSource
from tf_edn.config.paper import Paper
from tf_edn.config.schema import Config
from tf_edn.models.build import build_model
from tf_edn.models.paper.ascent import GradientAscent, UnprojectedAscent, UnrolledAscent
from tf_edn.models.paper.decoders import DenseBeamformerDecoder, DenseChannelDecoder
from tf_edn.models.paper.encoder import DenseEncoder
from tf_edn.models.paper.features import Features
from tf_edn.models.paper.line_search import LineSearchAscent
from tf_edn.models.paper.pretraining import pretrain
from tf_edn.models.parts import ChannelDecoder, Encoder, Parts


def build_parts(config: Config) -> Parts:
    settings, features = config.paper, Features(config.system)
    rngs = np.random.default_rng(config.seed).spawn(3)
    channel_decoder = DenseChannelDecoder(settings, features, rngs[0])
    return Parts(
        encoder=DenseEncoder(config, features, rngs[1], partial(_pretrain_copies, config, channel_decoder)),
        channel_decoder=channel_decoder,
        beamformer_decoder=DenseBeamformerDecoder(settings, config.system.users, features, rngs[2]),
        ascent=build_ascent(settings),
        phase_blind=False,
        ascend_on_true_channel=settings.ascent_channel == "true",
        users=config.system.users,
        reconstruction_weight=settings.reconstruction_weight,
    )


def _pretrain_copies(
    config: Config, decoder: ChannelDecoder, encoder: Encoder, source: ChannelSource, rng: np.random.Generator
) -> None:
    """Only one worker pretrains, and so it must not step the variables that the workers share."""
    if not config.paper.pretrain_steps:
        return
    copies = build_model(config)
    pairs = (copies.encoder, encoder), (copies.channel_decoder, decoder)
    for copy, part in pairs:
        copy.set_weights(part.get_weights())
    pretrain(config, copies.channel_decoder, copies.encoder, source, rng)
    for copy, part in pairs:
        part.set_weights(copy.get_weights())


def build_ascent(settings: Paper) -> UnrolledAscent:
    if settings.ascent == "line-search":
        return LineSearchAscent(settings)
    return UnprojectedAscent(settings) if settings.as_written else GradientAscent(settings)
