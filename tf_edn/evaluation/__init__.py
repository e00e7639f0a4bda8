"""Scoring a bundle from its real report bytes, beside the classical baselines. Nothing here loads TensorFlow."""

from tf_edn.evaluation.run import evaluate_run
from tf_edn.evaluation.text import summary_table

__all__ = ["evaluate_run", "summary_table"]
