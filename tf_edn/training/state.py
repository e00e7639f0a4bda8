"""Moving a model's weights and optimizers into a checkpoint and back."""

from collections.abc import Sequence
from pathlib import Path

import keras
import numpy as np

from tf_edn.errors import InputError
from tf_edn.models.build import build_model
from tf_edn.models.edn import EDN
from tf_edn.runs.checkpoint import Checkpoint
from tf_edn.runs.folder import RunFolder


def load_model(run_dir: str | Path) -> EDN:
    """The trained model of a finished run."""
    checkpoint = RunFolder(run_dir).read_finished()
    model = build_model(checkpoint.config)
    restore_weights(model, checkpoint)
    return model


def capture(model: EDN) -> dict[str, list[np.ndarray]]:
    """Copies of the weights and of each optimizer's variables."""
    groups = {"weights": model.weights} | {name: optimizer.variables for name, optimizer in model.optimizers.items()}
    return {name: [np.array(variable.numpy()) for variable in variables] for name, variables in groups.items()}


def restore_weights(model: EDN, checkpoint: Checkpoint) -> None:
    _assign(model.weights, checkpoint.arrays["weights"])


def restore_optimizers(model: EDN, checkpoint: Checkpoint) -> None:
    """The KD schedule and the learning rates follow, since they are functions of the optimizers' step counts."""
    for name, optimizer in model.optimizers.items():
        _assign(optimizer.variables, checkpoint.arrays[name])


def _assign(variables: Sequence[keras.Variable], values: Sequence[np.ndarray]) -> None:
    advice = "the architecture, the system's sizes and the budgets must be those of the earlier run"
    if len(variables) != len(values):
        raise InputError(f"the checkpoint holds {len(values)} arrays where this model has {len(variables)}: {advice}")
    for variable, value in zip(variables, values, strict=True):
        if tuple(variable.shape) != value.shape:
            raise InputError(
                f"the checkpoint's {variable.path} is {value.shape}, and this model's {tuple(variable.shape)}: {advice}"
            )
        variable.assign(value)
