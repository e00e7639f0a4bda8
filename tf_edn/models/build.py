"""The one place that turns an architecture's name into a model."""

import contextlib
import importlib
import random
from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from tf_edn.config import Config, config_from_dict, registry
from tf_edn.errors import InputError
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell, Parts


def build_model(config: Config) -> EDN:
    """An untrained EDN whose weights all exist, and depend on `config.seed` alone."""
    if config.architecture not in registry.OWN_ARCHITECTURES:
        # Its section was not checked if it was registered after the config was made.
        config = config_from_dict(config.model_dump(mode="json"))
    system = config.system
    with _seeded(config.seed):
        parts = _build_parts(config)
        if system.wideband and parts.subbands != system.subbands:
            raise InputError(f"the {config.architecture} architecture is narrowband: set system.band to null")
        model = EDN(parts, config)
        estimate = tf.ones([1, system.users, *system.channel_shape[:-1], 2 * system.ports])
        analog = tf.eye(system.array.antennas, 2 * system.ports, [1]) if system.hybrid else None
        model.serve(*model.report(estimate, 0), Cell(tf.ones([1, system.users]), analog))
    for part in (model, model.encoder, model.channel_decoder, model.beamformer_decoder, model.ascent):
        part.built = True
    return model


def _build_parts(config: Config) -> Parts:
    if config.architecture not in registry.OWN_ARCHITECTURES:
        return registry.architecture(config.architecture)(config)
    package = "wideband" if config.system.wideband else config.architecture
    return importlib.import_module(f"tf_edn.models.{package}").build_parts(config)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Keras's initializers take their seeds from Python's generator, which is put back afterwards, as is NumPy's."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
