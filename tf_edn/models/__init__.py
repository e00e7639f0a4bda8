"""The EDN and its architectures. Importing this lets `keras.saving.load_model` read a saved one."""

from tf_edn.models.edn import EDN, build_model
from tf_edn.models.parts import Ascent, Batch, BeamformerDecoder, Cell, ChannelDecoder, Encoder, Parts

__all__ = ["EDN", "Ascent", "Batch", "BeamformerDecoder", "Cell", "ChannelDecoder", "Encoder", "Parts", "build_model"]
