"""Dense layers whose first weights depend on the config's seed alone."""

import keras
import numpy as np


def dense(
    units: int, rng: np.random.Generator, use_bias: bool = True, alone: bool = False, scale: float = 1.0
) -> keras.layers.Dense:
    """The first weights are Glorot's times `scale`.

    A layer that is `alone` in its network starts orthogonal, as a random square matrix all but loses some inputs.
    """
    seed, initializers = int(rng.integers(2**31 - 1)), keras.initializers
    glorot = initializers.VarianceScaling(scale**2, "fan_avg", "uniform", seed) if scale else initializers.Zeros()
    first = initializers.Orthogonal(0.5, seed) if alone else glorot
    return keras.layers.Dense(units, use_bias=use_bias, kernel_initializer=first)
