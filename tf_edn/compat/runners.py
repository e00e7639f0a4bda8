"""Moved to tf_edn.runtime.runners."""

from tf_edn.runtime.runners import Runner, onnx_runner, tflite_runner

__all__ = ["Runner", "onnx_runner", "tflite_runner"]
