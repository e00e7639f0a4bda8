"""A weight's name is the path of attributes that leads to it, such as "beamformer_decoder.rounds.0.read.kernel".

Keras's own paths count the layers that the process has made so far, so they cannot be stored.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import keras
import numpy as np

from tf_edn.errors import InputError

Arrays = Mapping[str, np.ndarray]


def named_variables(model: keras.Layer) -> dict[str, keras.Variable]:
    """Every weight of `model`. One that several layers share has the first name that reaches it."""
    named: dict[str, keras.Variable] = {}
    for name, variable in _walk(model, (), set()):
        while name in named:
            name += "'"
        named[name] = variable
    return named


def named_weights(model: keras.Layer) -> dict[str, np.ndarray]:
    """Copies of the weights of `model`, by name."""
    return values_of(named_variables(model))


def values_of(variables: Mapping[str, keras.Variable]) -> dict[str, np.ndarray]:
    return {name: np.array(variable.numpy()) for name, variable in variables.items()}


def assign(variables: Mapping[str, keras.Variable], values: Arrays) -> None:
    """Give `variables` the `values` of the same names. Those without a value stay as they are."""
    for name, value in values.items():
        if name not in variables:
            raise InputError(f"the trained model has the weight {name}, which this one lacks")
        shape = tuple(variables[name].shape)
        if value.shape != shape:
            raise InputError(f"the trained model's {name} is {value.shape}, and this one's {shape}")
        if value.dtype.kind not in "biuf":
            raise InputError(f"the trained model's {name} holds {value.dtype}, not numbers")
    for name, value in values.items():
        variables[name].assign(value)


def digest(layer: keras.Layer) -> str:
    """The SHA-256 of the weights of `layer`."""
    return hashlib.sha256(b"".join(np.asarray(weight).tobytes() for weight in layer.get_weights())).hexdigest()


def _walk(value: Any, path: tuple[str, ...], seen: set[int]) -> Iterator[tuple[str, keras.Variable]]:
    if isinstance(value, keras.Variable | keras.Layer):
        if id(value) in seen:
            return
        seen.add(id(value))
    if isinstance(value, keras.Variable):
        yield ".".join(path), value
    for name, inner in _contents(value):
        yield from _walk(inner, (*path, str(name)), seen)


def _contents(value: Any) -> Iterator[tuple[object, Any]]:
    if isinstance(value, keras.Layer):
        yield from ((name, inner) for name, inner in list(vars(value).items()) if not name.startswith("_"))
        if isinstance(value, keras.Model):
            yield from enumerate(value.layers)
        # What no public attribute holds, such as a dense layer's kernel.
        yield from ((re.sub(r"^variable_\d+$", "variable", weight.name), weight) for weight in value.weights)
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from enumerate(value)
