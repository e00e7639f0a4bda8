"""Replaced by `Sizes.of`."""

from tf_edn.config import Config
from tf_edn.data.reading import Sizes


def expected_sizes(config: Config) -> Sizes:
    return Sizes.of(config.system)
