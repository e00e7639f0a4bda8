"""Fitting the codec by gradient descent on its error, with the search's choices held fixed in each step."""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.nr import pairs
from tf_edn.models.codecs.nr.codec import FIRST_STAGES, Codec, Outlook, Setting
from tf_edn.models.codecs.nr.search import choose, start_paths


def chain_loss(
    codec: Codec, rows: tf.Tensor, setting: Setting, users: Sequence[int], tape: tf.GradientTape
) -> tuple[tf.Tensor, tf.Tensor]:
    """The loss, and the mean error after each pass, of one greedy path for each of the target `rows`.

    A short report is the start of a long one, so every pass's error counts. Only the first `users[p]` go through pass p.
    """
    choices = np.full(FIRST_STAGES[-1], 1 << 13, np.int32)
    with tape.stop_recording():
        paths = start_paths(codec, rows, setting, 1)
    (grid, memory), target = codec.open(paths.fields[:, 1], setting), paths.target
    loss, means = 0.0, []
    for depth, count in enumerate([*users, 0]):
        outlook = codec.look(depth, grid, memory, setting)
        columns = codec.frame.to_columns(outlook.grid, setting.subbands)
        aligned = pairs.align(columns, target, setting.subbands.share)
        means.append(tf.stop_gradient(tf.reduce_mean(aligned.error)))
        # Halfway between the mean error, which SGCS counts, and its logarithm, which the rate follows.
        share = (grid.shape[0] / rows.shape[0]) ** 0.5 * (0.3 if depth < 2 else 1)
        loss += share * tf.reduce_mean(tf.math.log(tf.abs(aligned.error) + tf.abs(means[-1]) + 1e-4))
        if not count:
            break
        outlook, aligned = Outlook(*(part[:count] for part in outlook)), pairs.Aligned(*(p[:count] for p in aligned))
        setting, target, memory = setting._replace(weights=setting.weights[:count]), target[:count], outlook.memory
        first, end = FIRST_STAGES[depth : depth + 2]
        with tape.stop_recording():
            fields = choose(codec, depth, end, outlook, aligned, setting, paths.fields[:count], choices, 1)[2]
        grid = codec.add(depth, outlook, fields[:, 2 + first : 2 + end])
    return loss, tf.stack(means)
