"""Where training runs: one device, this machine's GPUs, or the workers that TF_CONFIG names."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import keras
import numpy as np
import tensorflow as tf

from tf_edn.errors import EdnError
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Batch
from tf_edn.quiet import silenced
from tf_edn.runs.workers import has_workers, is_chief

# The dataset of the given shards, out of so many.
Sharded = Callable[[Sequence[int], int], tf.data.Dataset]


@dataclass(frozen=True)
class Cluster:
    strategy: tf.distribute.Strategy

    @property
    def replicas(self) -> int:
        return self.strategy.num_replicas_in_sync

    @property
    def is_chief(self) -> bool:
        return is_chief()

    def fit(
        self, model: EDN, data: Sharded, epochs: range, steps_per_epoch: int, callbacks: list[keras.callbacks.Callback]
    ) -> None:
        """`model.fit`, or the same steps and callbacks through `strategy.run`, as Keras's loop fails on workers."""
        if self.replicas == 1:
            model.fit(
                data((0,), 1),
                initial_epoch=epochs.start,
                epochs=epochs.stop,
                steps_per_epoch=steps_per_epoch,
                callbacks=callbacks,
                shuffle=False,
                verbose=0,
            )
            return
        iterator = iter(self.strategy.distribute_datasets_from_function(functools.partial(_local_shards, data)))

        @tf.function(autograph=False)
        def step(iterator: tf.distribute.DistributedIterator) -> dict[str, tf.Tensor]:
            figures = self.strategy.run(model.train_step, args=(Batch(**next(iterator)),))
            return {name: self.strategy.reduce("MEAN", value, axis=None) for name, value in figures.items()}

        hooks = keras.callbacks.CallbackList(callbacks, model=model)
        model.stop_training = False
        with _minding_the_workers():
            for epoch in epochs:
                hooks.on_epoch_begin(epoch)
                for batch in range(steps_per_epoch):
                    hooks.on_train_batch_begin(batch)
                    hooks.on_train_batch_end(batch, step(iterator))
                hooks.on_epoch_end(epoch)
                # All must stop at the same step, so they ask the chief once an epoch.
                if self.from_chief(np.array(model.stop_training)):
                    break

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Wait until every worker has run this block, for as long as that takes. If one fails, all do."""
        try:
            yield
        except Exception:
            with contextlib.suppress(EdnError):
                self._count(failed=True)
            raise
        if self._count(failed=False):
            raise EdnError("another worker could not start training: its output says why")

    def _count(self, failed: bool) -> int:
        if self.replicas == 1:
            return failed
        with _minding_the_workers():
            flags = self.strategy.experimental_distribute_values_from_function(lambda _: tf.constant(float(failed)))
            return int(self.strategy.reduce("SUM", flags, axis=None))

    def from_chief(self, values: np.ndarray) -> np.ndarray:
        """The chief's `values` on every worker. The others pass an array of the same shape."""
        if self.replicas == 1:
            return values
        # A sum with zeros, in a type that holds every float32 and int32 exactly.
        own = tf.constant(values, tf.float64)

        def contribution(context: tf.distribute.experimental.ValueContext) -> tf.Tensor:
            return own if context.replica_id_in_sync_group == 0 else tf.zeros_like(own)

        shares = self.strategy.experimental_distribute_values_from_function(contribution)
        return np.asarray(self.strategy.reduce("SUM", shares, axis=None)).astype(values.dtype)

    def synchronise(self, variables: Sequence[keras.Variable]) -> None:
        """Give every replica the chief's values of `variables`."""
        if self.replicas > 1:
            for variable in variables:
                variable.assign(self.from_chief(np.asarray(variable.numpy())))


@contextlib.contextmanager
def _minding_the_workers() -> Iterator[None]:
    try:
        yield
    except (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.CancelledError) as error:
        raise EdnError("lost a worker: start them all again with `resume=True`") from error


def _local_shards(data: Sharded, context: tf.distribute.InputContext) -> tf.data.Dataset:
    local = context.num_replicas_in_sync // context.num_input_pipelines
    first = context.input_pipeline_id * local
    shards = data(range(first, first + local), context.num_replicas_in_sync)
    # A distributed iterator cannot carry the None that stands for no analog matrix.
    return shards.map(tf.autograph.experimental.do_not_convert(lambda batch: batch.present()))


@functools.cache
def join_cluster() -> Cluster:
    """With TF_CONFIG set, this waits for the other workers, and must come before TensorFlow's first operation."""
    if has_workers():
        with silenced():
            return Cluster(tf.distribute.MultiWorkerMirroredStrategy())
    if len(tf.config.list_physical_devices("GPU")) > 1:
        return Cluster(tf.distribute.MirroredStrategy())
    return Cluster(tf.distribute.get_strategy())
