"""Channels from users' files. Only `pipeline` and `dataset` load TensorFlow."""

from tf_edn.data.channel_file import load_channels

__all__ = ["load_channels"]
