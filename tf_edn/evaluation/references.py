"""The schemes that spend no counted bits."""

from tf_edn.baselines.linear import mmse, mrt, zf
from tf_edn.baselines.tuned import Tuned, best_mmse_ascent, no_feedback
from tf_edn.baselines.wmmse import wmmse
from tf_edn.config.system import System
from tf_edn.evaluation.scene import Scene


def score_references(system: System, scene: Scene) -> dict[str, Tuned]:
    """All but `perfect` and `no_feedback` get the users' estimates unquantised."""
    estimate, analog = scene.per_precoder(scene.estimate), scene.analog
    # A subband's layers are drawn from all of its samples, which averages their errors.
    error_variance = system.estimation_error * system.subbands / system.samples
    precoders = {"perfect": wmmse(scene.truth, analog), "wmmse": wmmse(estimate, analog, error_variance=error_variance)}
    precoders |= {precoder.__name__: precoder(estimate, analog) for precoder in (mmse, zf, mrt)}
    scores = {name: Tuned(scene.rates(w), "") for name, w in precoders.items()}
    scores["mmse_ascent"] = best_mmse_ascent(scene.channel, estimate, analog)
    if system.beamforming == "near-hybrid" and analog is not None:
        scores["no_feedback"] = no_feedback(scene.channel, analog, scene.snr_db)
    return scores
