"""The structured architecture in a wideband system: a codec across beams and delays, and the same base station."""

from tf_edn.config.schema import Config
from tf_edn.models.parts import Parts
from tf_edn.models.structured.ascent import StructuredAscent
from tf_edn.models.structured.beamformer import StructuredBeamformerDecoder
from tf_edn.models.wideband.channel_decoder import WidebandChannelDecoder
from tf_edn.models.wideband.encoder import WidebandEncoder


def build_parts(config: Config) -> Parts:
    encoder = WidebandEncoder(config)
    return Parts(
        encoder=encoder,
        channel_decoder=WidebandChannelDecoder(config, encoder.codec.frame),
        beamformer_decoder=StructuredBeamformerDecoder(config.structured, config.system.users),
        ascent=StructuredAscent(config.structured, config.system.user_antennas),
        phase_blind=True,
        ascend_on_true_channel=False,
        users=None,
        subbands=config.system.subbands,
        schedules=True,
    )
