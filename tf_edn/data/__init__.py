"""Channels from users' files. Only `pipeline` and `dataset` load TensorFlow."""
