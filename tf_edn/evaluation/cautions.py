"""Warnings that the channels under test are too few, or not like those that a bundle was trained on."""

import numpy as np

from tf_edn.evaluation.interval import independent_drops
from tf_edn.evaluation.scene import Scene
from tf_edn.runtime.manifest import Manifest

# A fit is much worse when the SGCS has fallen by the margin and the odds SGCS / (1 − SGCS) by the factor.
SGCS_MARGIN, ODDS_FACTOR = 0.05, 1.5
FEWEST_INDEPENDENT_DROPS = 2


def trained_sgcs(manifest: Manifest, bits: int | None) -> float | None:
    return {str(key): value for key, value in manifest.training.get("sgcs", {}).items()}.get(str(bits or "variable"))


def fit_warnings(manifest: Manifest, similarity: dict[int | None, float]) -> list[str]:
    """`similarity` is the SGCS now at each budget; None stands for reports that vary in length."""
    pairs = [(bits, trained_sgcs(manifest, bits), now) for bits, now in similarity.items()]
    worse = [
        f"{now:.2f} against {before:.2f}" + (f" at {bits} bits" if bits else "")
        for bits, before, now in pairs
        if before is not None and before - now > SGCS_MARGIN and before * (1 - now) > ODDS_FACTOR * now * (1 - before)
    ]
    if not worse:
        return []
    return [
        f"The reports fit these channels much worse than they did in training (SGCS {', '.join(worse)}). "
        "Check the SNR, `axes` and `conjugate`. If they are right, fine-tune with `start_from`, or use the codebook."
    ]


def sample_warnings(scene: Scene) -> list[str]:
    """Too few users leave the confidence intervals little to go on."""
    if scene.users is None or independent_drops(scene.users) >= FEWEST_INDEPENDENT_DROPS:
        return []
    return [
        f"All {len(scene.users)} drops are made of the same {len(np.unique(scene.users))} of the file's users, "
        "so the figures and their intervals say little about any others."
    ]
