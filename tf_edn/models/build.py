"""The one place that turns an architecture's name into a model."""

import importlib

import keras
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell

# Each module has `build_parts(config) -> Parts`.
ARCHITECTURES = {
    "paper": "tf_edn.models.paper",
    "structured": "tf_edn.models.structured",
}


def build_model(config: Config) -> EDN:
    """An EDN whose weights all exist, and depend on `config.seed` alone."""
    keras.utils.set_random_seed(config.seed)
    model = EDN(importlib.import_module(ARCHITECTURES[config.architecture]).build_parts(config))

    system = config.system
    indices = model.encode(tf.ones([system.users, system.user_antennas, 2 * system.ports]), 0)
    analog = tf.eye(system.array.antennas, 2 * system.ports, [1]) if system.hybrid else None
    layout = model.encoder.layout()
    if isinstance(layout, FixedLayout):
        indices = tf.pad(indices, [[0, 0], [0, max(map(len, layout.fields)) - indices.shape[-1]]])
    model.precode(indices[None], tf.zeros([1, system.users], tf.int32), Cell(tf.ones([1, system.users]), analog))
    model.built = model.encoder.built = True
    return model
