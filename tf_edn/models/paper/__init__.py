"""The paper's fully connected networks, with a uniform quantiser and entropy-coded reports."""

from functools import partial

import numpy as np

from tf_edn.config.paper import Paper
from tf_edn.config.schema import Config
from tf_edn.models.paper.ascent import GradientAscent, UnprojectedAscent, UnrolledAscent
from tf_edn.models.paper.decoders import DenseBeamformerDecoder, DenseChannelDecoder
from tf_edn.models.paper.encoder import DenseEncoder
from tf_edn.models.paper.features import Features
from tf_edn.models.paper.line_search import LineSearchAscent
from tf_edn.models.paper.pretraining import pretrain
from tf_edn.models.parts import Parts


def build_parts(config: Config) -> Parts:
    settings, features = config.paper, Features(config.system)
    rngs = np.random.default_rng(config.seed).spawn(3)
    channel_decoder = DenseChannelDecoder(settings, features, rngs[0])
    return Parts(
        encoder=DenseEncoder(config, features, rngs[1], partial(pretrain, config, channel_decoder)),
        channel_decoder=channel_decoder,
        beamformer_decoder=DenseBeamformerDecoder(settings, config.system.users, features, rngs[2]),
        ascent=build_ascent(settings),
        phase_blind=False,
        ascend_on_true_channel=settings.ascent_channel == "true",
        users=config.system.users,
        reconstruction_weight=settings.reconstruction_weight,
    )


def build_ascent(settings: Paper) -> UnrolledAscent:
    if settings.ascent == "line-search":
        return LineSearchAscent(settings)
    return UnprojectedAscent(settings) if settings.as_written else GradientAscent(settings)
