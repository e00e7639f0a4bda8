"""The first release's way to open a config's channels. New code uses `tf_edn.ChannelSet`."""

from tf_edn.config import Config
from tf_edn.data.channel_set import ChannelSet, Request, for_testing, for_training, with_data
from tf_edn.data.record import Record

Sources = ChannelSet


def open_sources(config: Config, scale: float | None = None, split: bool = True) -> ChannelSet:
    """`scale` reuses a recorded one, unless data.noise_power is set. Without `split`, a file is held out whole."""
    if scale is not None and config.data.noise_power is None:
        config = with_data(config, {"noise_power": scale**-2})
    if split:
        return for_training(config, Request())
    return for_testing(config, Request(), Record(), None, config)
