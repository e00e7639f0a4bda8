"""Latency and throughput beside the classical peers: `run.benchmark`. The part `latency` does not load TensorFlow."""
