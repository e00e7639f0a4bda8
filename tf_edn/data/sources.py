"""Replaced by `tf_edn.data.ChannelSet`."""

from tf_edn.data.channel_set import ChannelSet

Sources, open_sources = ChannelSet, ChannelSet.open
