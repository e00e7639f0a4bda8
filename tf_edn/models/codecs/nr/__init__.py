"""The NR codec: one set of weights for every NR band, every length of report, and up to four layers."""

from tf_edn.config import Config
from tf_edn.models.codecs.nr.decoder import NrChannelDecoder
from tf_edn.models.codecs.nr.encoder import NrEncoder


def build(config: Config) -> tuple[NrEncoder, NrChannelDecoder]:
    encoder = NrEncoder(config)
    return encoder, NrChannelDecoder(config, encoder.codec.frame)
