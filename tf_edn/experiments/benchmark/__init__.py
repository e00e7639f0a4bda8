"""Latency and throughput beside the classical peers. Only `growth` and `training` load TensorFlow."""
