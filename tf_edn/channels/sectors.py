"""Where the users stand in the two layouts."""

import numpy as np

from tf_edn.config.schema import Config


def user_sectors(config: Config) -> tuple[np.ndarray, float]:
    """The azimuth at the centre of each user's sector [K], and the sectors' width."""
    users, width = config.system.users, config.channel.sector
    if config.channel.layout == "single-cell":
        return np.zeros(users), np.pi / 2 if width is None else width
    return ((np.arange(users) + 0.5) / users - 0.5) * np.pi, np.pi / users if width is None else width


def draw_azimuths(config: Config, rng: np.random.Generator, count: int, per_user: int = 1) -> np.ndarray:
    """Angles [count, K, per_user], uniform in each user's sector."""
    centres, width = user_sectors(config)
    return centres[:, None] + width * rng.uniform(-0.5, 0.5, (count, len(centres), per_user))
