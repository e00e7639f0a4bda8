"""The paper's fully connected networks, with a uniform quantiser and entropy-coded reports."""

from tf_edn.config.schema import Config
from tf_edn.models.paper.ascent import GradientAscent
from tf_edn.models.paper.decoders import DenseBeamformerDecoder, DenseChannelDecoder
from tf_edn.models.paper.encoder import DenseEncoder
from tf_edn.models.paper.features import Features
from tf_edn.models.parts import Parts


def build_parts(config: Config) -> Parts:
    features = Features(config.system)
    return Parts(
        encoder=DenseEncoder(config, features),
        channel_decoder=DenseChannelDecoder(config.paper, features),
        beamformer_decoder=DenseBeamformerDecoder(config.paper, config.system.users, features),
        ascent=GradientAscent(config.paper),
        phase_blind=False,
        ascend_on_true_channel=config.paper.ascent_channel == "true",
        users=config.system.users,
    )
