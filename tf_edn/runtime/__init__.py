"""Run an exported bundle on onnxruntime, without TensorFlow."""

from tf_edn.band import Band
from tf_edn.errors import EdnError, InputError
from tf_edn.runtime.bundle import pretrained_names
from tf_edn.runtime.decoded import Decoded
from tf_edn.runtime.station import BaseStation
from tf_edn.runtime.user import UserEquipment

__all__ = ["Band", "BaseStation", "Decoded", "EdnError", "InputError", "UserEquipment", "pretrained_names"]
