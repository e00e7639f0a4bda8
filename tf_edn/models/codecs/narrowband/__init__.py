"""The narrowband codec: a learned multi-stage codebook for each layer's direction."""

from tf_edn.config import Config
from tf_edn.models.codecs.narrowband.codebook import padded_stages
from tf_edn.models.codecs.narrowband.decoder import StructuredChannelDecoder
from tf_edn.models.codecs.narrowband.encoder import StructuredEncoder


def build(config: Config) -> tuple[StructuredEncoder, StructuredChannelDecoder]:
    encoder = StructuredEncoder(config)
    return encoder, StructuredChannelDecoder(config, max(map(padded_stages, encoder.candidates)))
