"""A dense layer that exports as few operators."""

import keras
import tensorflow as tf


class Dense(keras.layers.Dense):
    """Keras's own flattens the leading axes and restores them, which costs more than a small product does."""

    def call(self, inputs: tf.Tensor) -> tf.Tensor:
        outputs = tf.matmul(inputs, self.kernel)
        return self.activation(outputs + self.bias if self.use_bias else outputs)
