"""A first-order ascent that sizes its own steps, and so needs no tuning for an SNR."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from tf_edn.models.paper.ascent import TINY, UnrolledAscent, dot, gradient_of, normalised, outward
from tf_edn.models.paper.belief import Objective
from tf_edn.ops.algebra import adjoint, inner, size, stack_users
from tf_edn.ops.hermitian import inverse_and_log_det

# The lengths to try, as multiples of the last one. Standing still comes first, so that it wins a tie.
_TRIES = np.array([0, 1 / 64, 1 / 16, 1 / 6, 1 / 3, 1 / 2, 0.7, 1, 1.4, 2, 3, 6])
_FIRST_LENGTH, _SHORTEST, _LONGEST = 0.3, 1e-6, 2.0
_AFTER_NO_STEP = 1 / 64


class LineSearchAscent(UnrolledAscent):
    """W ← (W + t D) / ‖A (W + t D)‖, with the length t that gives the highest rate, out of a few that include 0.

    D is the gradient g plus Polak-Ribière momentum, max(0, ⟨g, g - g'⟩ / ‖g'‖²) D', scaled to unit power. The primes
    mark the step before. Training takes each t D as a constant: a gradient through them teaches the beamformer decoder
    to start where no user hears its own beam, which ends lower.
    """

    def _steps(self, beams: tf.Tensor, objective: Objective) -> Iterator[tf.Tensor]:
        metric, line = objective.metric, _Line(objective)
        tries = tf.constant(_TRIES[None], beams.dtype)
        scale = _FIRST_LENGTH * tf.ones_like(beams[:, :1, 0, 0])
        direction = gradient = gradient_of(objective, beams)
        while True:
            unit = normalised(direction, metric)
            best = tf.argmax(line.rates(beams, unit, scale * tries), axis=1)
            length = scale * tf.reshape(tf.gather(tries[0], best), [-1, 1])
            beams = normalised(beams + tf.stop_gradient(tf.reshape(length, [-1, 1, 1, 1]) * unit), metric)
            yield beams

            scale = tf.clip_by_value(tf.maximum(length, _AFTER_NO_STEP * scale), _SHORTEST, _LONGEST)
            before, gradient = gradient, gradient_of(objective, beams)
            # After no step the gradient is the same, so the momentum starts anew.
            momentum = tf.nn.relu(dot(gradient, gradient - before) / (dot(before, before) + TINY))
            direction = gradient + momentum * direction


class _Line:
    """The sum rate along a line of precoders. Each covariance is a quadratic in t, so a try costs no product with H."""

    def __init__(self, objective: Objective) -> None:
        channel, self.metric = objective
        self.rows = stack_users(channel)
        self.users, self.antennas = channel.shape[1], channel.shape[2]
        others = np.tile(np.repeat(1 - np.eye(self.users), self.antennas, axis=1), 2)
        # All that a user receives, and then what the others send it.
        self.masks = tf.constant(np.stack([np.ones_like(others), others])[:, :, None], channel.dtype)
        self.identity = tf.constant(np.eye(self.antennas, 2 * self.antennas), channel.dtype)

    def rates(self, beams: tf.Tensor, direction: tf.Tensor, lengths: tf.Tensor) -> tf.Tensor:
        """In nats, [batch, tries], at `lengths` [batch, tries]. `beams` and `direction` have unit power."""
        here, slope = self._gains(beams), self._gains(direction)
        cross = self._outer(here, slope)
        cross += cross if self.antennas == 1 else adjoint(cross)
        terms = tf.stack([self._outer(here, here), cross, self._outer(slope, slope)], axis=1)
        overlap = tf.reshape(dot(beams, outward(direction, self.metric)), [-1, 1])
        # The floor can only understate a rate.
        power = tf.maximum(1 + lengths * (2 * overlap + lengths), 1e-3)
        factors = tf.stack([1 / power, lengths / power, lengths * lengths / power], axis=-1)
        heard = tf.matmul(factors, tf.reshape(terms, [-1, 3, terms.shape[2:].num_elements()]))
        log_dets = tf.reshape(self._log_det(heard), [-1, size(lengths, 1), 2, self.users])
        return tf.reduce_sum(log_dets[:, :, 0] - log_dets[:, :, 1], axis=-1)

    def _gains(self, beams: tf.Tensor) -> tf.Tensor:
        """Every H_k W_i under each mask, [batch, 2, K, M, 2KM]."""
        gains = adjoint(inner(stack_users(beams), self.rows))
        return tf.reshape(gains, [-1, 1, self.users, self.antennas, gains.shape[-1]]) * self.masks

    def _outer(self, a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
        """A Bᴴ. With one antenna only its real part counts."""
        return tf.reduce_sum(a * b, axis=-1) if self.antennas == 1 else inner(a, b)

    def _log_det(self, heard: tf.Tensor) -> tf.Tensor:
        """ln det(I + C) for the flattened covariances C."""
        if self.antennas == 1:
            return tf.math.log(1 + tf.nn.relu(heard))
        return inverse_and_log_det(tf.reshape(heard, [-1, *self.identity.shape]) + self.identity, floor=1.0)[1]
