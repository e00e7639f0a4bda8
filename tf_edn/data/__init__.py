"""Channels on their way to a model. Only `pipeline` and `prepared` load TensorFlow.

reading/     files and arrays, as they were stored
channel_set  their scale, split and fingerprint, and the drops that follow
prepared/    tensorflow-datasets datasets
pipeline     training batches
reports/     files of reports and precoders
"""

from tf_edn.data.channel_set import ChannelSet
from tf_edn.data.reading import load_channels

__all__ = ["ChannelSet", "load_channels"]
