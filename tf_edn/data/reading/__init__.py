"""Reads channels from users' files and arrays. It knows nothing of training, and never loads TensorFlow."""

from tf_edn.data.reading.axes import Sizes
from tf_edn.data.reading.channel_file import ChannelFile, load_channels, read_channel_file
from tf_edn.data.reading.port_order import port_order_warning

__all__ = ["ChannelFile", "Sizes", "load_channels", "port_order_warning", "read_channel_file"]
