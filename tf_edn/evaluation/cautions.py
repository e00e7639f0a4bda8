"""Warnings that the channels under test are too few, or not like those that a bundle was trained on."""

import numpy as np

from tf_edn.config.schema import Config
from tf_edn.evaluation.interval import independent_drops
from tf_edn.evaluation.scene import Scene
from tf_edn.runtime.manifest import Manifest

# A fit is much worse when the SGCS has fallen by the margin and the odds SGCS / (1 − SGCS) by the factor.
SGCS_MARGIN, ODDS_FACTOR = 0.05, 1.5
GAIN_MARGIN_DB = 10.0
FEWEST_INDEPENDENT_DROPS = 2


def fit_warnings(manifest: Manifest, similarity: dict[int | None, float]) -> list[str]:
    """`similarity` is the SGCS now at each budget; None stands for reports that vary in length."""
    recorded = {str(bits): value for bits, value in manifest.training.get("sgcs", {}).items()}
    pairs = [(bits, recorded.get(str(bits or "variable")), now) for bits, now in similarity.items()]
    worse = [
        f"{now:.2f} against {before:.2f}" + (f" at {bits} bits" if bits else "")
        for bits, before, now in pairs
        if before is not None and before - now > SGCS_MARGIN and before * (1 - now) > ODDS_FACTOR * now * (1 - before)
    ]
    if not worse:
        return []
    return [
        f"The reports fit these channels much worse than they did in training (SGCS {', '.join(worse)}). "
        "Check the SNR, `axes` and `conjugate`, or fine-tune on this data by training with `start_from`."
    ]


def gain_warnings(manifest: Manifest, config: Config, scene: Scene) -> list[str]:
    """A file in other units than the training file is far from the nominal SNR at the recorded scale."""
    if manifest.data_scale is None or manifest.hybrid or config.data.noise_power is not None:
        return []
    measured_db = 10 * np.log10(np.mean(np.abs(scene.channel.astype(complex)) ** 2))
    if abs(measured_db - scene.snr_db) < GAIN_MARGIN_DB:
        return []
    return [
        f"These channels have a mean SNR of {measured_db:.0f} dB, not the nominal {scene.snr_db:g} dB. "
        "If the file is in other units than the training data, pass `rescale=True`."
    ]


def sample_warnings(scene: Scene) -> list[str]:
    """Too few users leave the confidence intervals little to go on."""
    if scene.users is None or independent_drops(scene.users) >= FEWEST_INDEPENDENT_DROPS:
        return []
    return [
        f"All {len(scene.users)} drops are made of the same {len(np.unique(scene.users))} of the file's users, "
        "so the figures and their intervals say little about any others."
    ]
