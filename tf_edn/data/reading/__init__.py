"""Reads channels from users' files and arrays. It knows nothing of training, and never loads TensorFlow."""

from tf_edn.data.reading.arrange import load_channels, read_channel_file
from tf_edn.data.reading.channel_file import ChannelFile
from tf_edn.data.reading.layout import Sizes

__all__ = ["ChannelFile", "Sizes", "load_channels", "read_channel_file"]
