"""Channels on their way to a model: a file is read and arranged (`reading`), split and drawn from (`split`).

`channel_set` takes those steps for a config, `scale` sets the SNR, and `record` knows what a model was trained on.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from tf_edn.data.reading import load_channels

if TYPE_CHECKING:
    from tf_edn.data.channel_set import ChannelSet

__all__ = ["ChannelSet", "load_channels"]


def __getattr__(name: str) -> Any:
    # The runtime's install reads files, but lacks the libraries that a config needs.
    if name != "ChannelSet":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tf_edn.data.channel_set import ChannelSet

    return ChannelSet


__path__.append(str(Path(__file__).parents[1] / "compat"))
