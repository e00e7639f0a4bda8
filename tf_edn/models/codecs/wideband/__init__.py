"""The wideband codec: one report for the whole band, coded in stages across beams and delays."""

from tf_edn.config import Config
from tf_edn.models.codecs.wideband.decoder import WidebandChannelDecoder
from tf_edn.models.codecs.wideband.encoder import WidebandEncoder


def build(config: Config) -> tuple[WidebandEncoder, WidebandChannelDecoder]:
    encoder = WidebandEncoder(config)
    return encoder, WidebandChannelDecoder(config, encoder.codec.frame)
