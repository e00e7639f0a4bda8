"""Moving a model's weights and optimizers into a checkpoint and back."""

from pathlib import Path

import keras

from tf_edn.config import Config
from tf_edn.errors import InputError
from tf_edn.models.edn import EDN, build_model
from tf_edn.models.weights import assign, named_variables
from tf_edn.runs.checkpoint import Checkpoint, read_trained
from tf_edn.runtime.bundle import Bundle


def load_model(run_dir: str | Path | Bundle | Checkpoint, config: Config | None = None) -> EDN:
    """The trained Keras model of a finished run, a bundle or a pretrained name.

    `config` rebuilds it under other settings, which must leave its weights as they are.
    """
    checkpoint = run_dir if isinstance(run_dir, Checkpoint) else read_trained(run_dir)
    model = build_model(config or checkpoint.config)
    restore_weights(model, checkpoint)
    return model


def restore_weights(model: EDN, checkpoint: Checkpoint) -> None:
    """Weights that a later release has added to the architecture keep their initial values."""
    variables = named_variables(model)
    absent = variables.keys() - checkpoint.weights.keys()
    try:
        if model.config.architecture != checkpoint.config.architecture:
            raise InputError(f"the trained model is {checkpoint.config.architecture}, not {model.config.architecture}")
        assign(variables, checkpoint.weights)
        changed = absent and model.config != checkpoint.config
        if changed and (untrained := absent - named_variables(build_model(checkpoint.config)).keys()):
            raise InputError(f"the trained model has no weight {min(untrained)}")
    except InputError as error:
        raise InputError(f"{_unfit_settings(checkpoint.config, model.config)} ({error})") from None
    if checkpoint.encoder_id is not None:
        model.keep_encoder_digest(checkpoint.encoder_id)


def _unfit_settings(trained: Config, config: Config) -> str:
    """Which changes the trained weights cannot follow, and what to do in their place."""
    kept = list(trained.feedback.budgets)
    tied = trained.architecture == config.architecture == "structured" and trained.structured.nr is None
    if tied and list(config.feedback.budgets) != kept:
        return (
            f"this codec's weights are laid out for feedback.budgets={kept}: keep those and choose one with "
            "feedback.default_budget, or train new weights without `start_from`"
        )
    if tied and trained.system.subbands != config.system.subbands:
        return (
            f"this codec's weights are laid out for {trained.system.subbands} subbands: keep that many in system.band, "
            "or train new weights without `start_from`"
        )
    return "the architecture and its sizes, and the system's sizes, must be those of the earlier run"


def optimizer_variables(model: EDN) -> dict[str, keras.Variable]:
    """By phase, slot and weight, such as "decoder/momentum/ascent.log_steps"."""
    names = {id(variable): name for name, variable in named_variables(model).items()}
    named = {}
    for label, phase in model.phases.items():
        named[f"{label}/iteration"] = phase.optimizer.variables[0]
        for slot, variables in phase.slots().items():
            pairs = zip(phase.weights, variables, strict=True)
            named |= {f"{label}/{slot}/{names[id(weight)]}": variable for weight, variable in pairs}
    return named


def restore_optimizers(model: EDN, checkpoint: Checkpoint) -> None:
    """The KD schedule and the learning rates follow, since they are functions of the optimizers' step counts."""
    assign(optimizer_variables(model), checkpoint.optimizers)
