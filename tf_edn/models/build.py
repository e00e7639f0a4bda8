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
    system = config.system
    module = "tf_edn.models.wideband" if system.wideband else ARCHITECTURES[config.architecture]
    model = EDN(importlib.import_module(module).build_parts(config))

    indices = model.encode(tf.ones([system.users, *system.channel_shape[:-1], 2 * system.ports]), 0)
    analog = tf.eye(system.array.antennas, 2 * system.ports, [1]) if system.hybrid else None
    layout = model.encoder.layout()
    if isinstance(layout, FixedLayout):
        indices = tf.pad(indices, [[0, 0], [0, max(map(len, layout.fields)) - indices.shape[-1]]])
    model.precode(indices[None], tf.zeros([1, system.users], tf.int32), Cell(tf.ones([1, system.users]), analog))
    for part in (model, model.encoder, model.channel_decoder, model.beamformer_decoder, model.ascent):
        part.built = True
    return model
