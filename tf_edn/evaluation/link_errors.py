"""The rate when the feedback link flips bits, loses reports or disturbs the latent."""

from typing import Any

import numpy as np

from tf_edn.config.schema import Config
from tf_edn.evaluation.deployed import Deployment, Reports
from tf_edn.evaluation.scene import Scene, evaluation_rng
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import EntropyLayout
from tf_edn.feedback.link import damage


def score_link(deployment: Deployment, config: Config, scene: Scene, reports: Reports) -> dict[str, Any]:
    """Each kind of error alone, and both at the config's own rates. `reports` are at the default budget."""
    bits = deployment.default_bits

    def score(bit_error_rate: float, loss_rate: float) -> dict[str, Any]:
        # One stream for all: an error at a lower probability is also one at a higher, so the curves are smooth.
        arrived = damage(reports, bits, bit_error_rate, loss_rate, evaluation_rng(config, "link"))
        decoded = deployment.decode(arrived, bits, scene.analog)
        return {
            "bit_error_rate": bit_error_rate,
            "loss_rate": loss_rate,
            "sum_rate": scene.sum_rate(scene.rates(decoded.precoder)),
            "served": float(decoded.served.mean()),
        }

    own = (config.feedback.bit_error_rate, config.feedback.loss_rate)
    return {
        "bit_errors": [score(rate, 0.0) for rate in sorted(set(config.evaluation.bit_error_rates))],
        "losses": [score(0.0, rate) for rate in sorted(set(config.evaluation.loss_rates))],
        "configured": score(*own) if any(own) else None,
        "latent_error": _score_latent_error(deployment, config, scene, reports),
    }


def _score_latent_error(
    deployment: Deployment, config: Config, scene: Scene, reports: Reports
) -> dict[str, Any] | None:
    """The paper's feedback error: Gaussian noise on a latent in [−1, 1], put back on its grid and into bytes."""
    manifest, variance = deployment.bundle.manifest, config.evaluation.feedback_error
    if not variance or not isinstance(manifest.layout, EntropyLayout):
        return None
    codec, rng = ReportCodec(manifest.layout, manifest.crc), evaluation_rng(config, "latent")
    cells = np.array([len(table) for table in manifest.layout.frequencies])
    arrived = []
    for drop in reports:
        indices = codec.read(drop, 0)[0]
        noisy = np.rint(indices + rng.normal(0, np.sqrt(variance), indices.shape) * cells / 2)
        arrived.append(codec.write(np.clip(noisy, 0, cells - 1).astype(int), 0))
    precoder = deployment.decode(arrived, None, scene.analog).precoder
    return {"variance": variance, "sum_rate": scene.sum_rate(scene.rates(precoder))}
