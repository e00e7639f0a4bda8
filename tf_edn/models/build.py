"""The one place that turns an architecture's name into the parts of a model."""

import importlib

from tf_edn.config import Config, registry
from tf_edn.errors import InputError
from tf_edn.models import paper
from tf_edn.models.parts import Parts
from tf_edn.models.station.ascent import StructuredAscent
from tf_edn.models.station.beamformer import StructuredBeamformerDecoder
from tf_edn.models.station.link import LinkAdaptation


def build_parts(config: Config) -> Parts:
    own = {"paper": paper.build_parts, "structured": _structured}
    parts = (own.get(config.architecture) or registry.ARCHITECTURES.factory(config.architecture))(config)
    if parts.subbands != config.system.subbands:
        raise InputError(f"the {config.architecture} architecture is narrowband: set system.band to null")
    return parts


def _structured(config: Config) -> Parts:
    """A codec in front of the base station."""
    encoder, channel_decoder = importlib.import_module(f"tf_edn.models.codecs.{config.codec}").build(config)
    return Parts(
        encoder=encoder,
        channel_decoder=channel_decoder,
        beamformer_decoder=StructuredBeamformerDecoder(config.structured, config.system.users),
        ascent=StructuredAscent(config.structured, config.system.layers),
        phase_blind=True,
        ascend_on_true_channel=False,
        users=None,
        subbands=config.system.subbands,
        schedules=True,
        link=LinkAdaptation() if config.structured.nr else None,
    )
