"""Reads channels from users' files and arrays. It knows nothing of training, and never loads TensorFlow."""

from tf_edn.data.reading.axes import Sizes
from tf_edn.data.reading.channel_file import ChannelFile, load_channels, read_channel_file

__all__ = ["ChannelFile", "Sizes", "load_channels", "read_channel_file"]
