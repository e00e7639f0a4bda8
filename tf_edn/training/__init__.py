"""Training a model in stages, with checkpoints, on one machine or several."""

from tf_edn.training.stages import train_model
from tf_edn.training.state import load_model

__all__ = ["load_model", "train_model"]
