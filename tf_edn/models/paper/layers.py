"""Dense layers whose first weights depend on the config's seed alone."""

import keras
import numpy as np


def dense(units: int, rng: np.random.Generator, use_bias: bool = True, alone: bool = False) -> keras.layers.Dense:
    """A layer that is `alone` in its network starts orthogonal, as a random square matrix all but loses some inputs."""
    seed = int(rng.integers(2**31 - 1))
    initializer = keras.initializers.Orthogonal(0.5, seed) if alone else keras.initializers.GlorotUniform(seed)
    return keras.layers.Dense(units, use_bias=use_bias, kernel_initializer=initializer)
