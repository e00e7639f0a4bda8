"""The structured architecture: a learned codebook, and decoders that are built on the rate's own equations."""

from tf_edn.config.schema import Config
from tf_edn.models.parts import Parts
from tf_edn.models.structured.ascent import StructuredAscent
from tf_edn.models.structured.beamformer import StructuredBeamformerDecoder
from tf_edn.models.structured.channel_decoder import StructuredChannelDecoder
from tf_edn.models.structured.code import padded_stages
from tf_edn.models.structured.encoder import StructuredEncoder


def build_parts(config: Config) -> Parts:
    encoder = StructuredEncoder(config)
    return Parts(
        encoder=encoder,
        channel_decoder=StructuredChannelDecoder(config, max(map(padded_stages, encoder.candidates))),
        beamformer_decoder=StructuredBeamformerDecoder(config.structured, config.system.users),
        ascent=StructuredAscent(config.structured, config.system.user_antennas),
        phase_blind=True,
        ascend_on_true_channel=False,
        users=None,
        schedules=True,
    )
