"""Classical precoders at their best. Settings are chosen on the drops that are scored, which favours them."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.blocks import adjoint, by_subband
from tf_edn.baselines.linear import mmse, mrt, zf
from tf_edn.baselines.rate import user_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.config.system import System
from tf_edn.evaluation.scene import Scene

LOADINGS = tuple(2.0**exponent for exponent in range(9))
ERRORS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
WMMSE_STEPS, THOROUGH_STEPS = 15, 60
STEP_SIZES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)

REFERENCES = {
    "perfect": "Perfect knowledge",
    "wmmse": "WMMSE",
    "mmse_ascent": "MMSE + ascent",
    "mmse": "MMSE",
    "zf": "ZF",
    "mrt": "MRT",
    "no_feedback": "No feedback",
}

Precoder = Callable[..., np.ndarray]  # from what the base station knows and the analog matrix


class Tuned(NamedTuple):
    rates: np.ndarray  # [drops, K], on the true channel
    setting: str = ""
    precoder: Precoder = wmmse


class Trial:
    """Tries precoders on `seen` [drops, S, K, L, N], in at least `least` subbands that are spread over all the drops.

    >>> rates, setting, precoder = Trial(scene, seen).wmmse().rzf().best()
    """

    def __init__(self, scene: Scene, seen: np.ndarray, least: int = 64) -> None:
        drops, subbands = seen.shape[:2]
        kept, drop = min(subbands, -(-least // drops)), np.arange(drops)[:, None]
        chosen = drop, (drop + np.arange(kept) * subbands // kept) % subbands
        self._scene, self._seen = scene, seen
        self._sample = by_subband(scene.channel, scene.band)[chosen].astype(complex), seen[chosen]
        self._share = subbands / kept / scene.band.samples
        self._tries: list[Tuned] = []

    def rates(self, precoder: Precoder, **options: object) -> np.ndarray:
        """An estimate of each user's rate from those subbands, [drops, K]."""
        channel, seen = self._sample
        return self._share * user_rates(channel, precoder(seen, self._scene.analog, **options)[:, :, None]).sum((1, 2))

    def wmmse(self, thorough: bool = False) -> Self:
        """`thorough` also runs the best allowance for longer, which doubles the work for up to about 1% of rate."""

        def robust(error: float, steps: int = WMMSE_STEPS) -> float:
            return self._try(f"WMMSE, error {error:.2g}, {steps} steps", partial(wmmse, steps=steps, error=error))

        error = best_error(robust)
        if thorough:
            robust(error, THOROUGH_STEPS)
        return self

    def rzf(self) -> Self:
        for loading in LOADINGS:
            self._try(f"RZF, loading {loading:g}", partial(mmse, loading=loading))
        return self

    def ascent(self, steps: int = 10) -> Self:
        for size in STEP_SIZES:
            self._try(f"{steps} steps of {size:g}", partial(mmse_ascent, steps=steps, step_size=size))
        return self

    def best(self) -> Tuned:
        """The winner, scored on all the subbands."""
        best = max(self._tries, key=lambda tuned: tuned.rates.mean())
        if self._sample[1].shape == self._seen.shape:
            return best
        return best._replace(rates=self._scene.rates(best.precoder(self._seen, self._scene.analog)))

    def _try(self, setting: str, precoder: Precoder) -> float:
        self._tries.append(Tuned(self.rates(precoder), setting, precoder))
        return float(self._tries[-1].rates.mean())


def best_error(score: Callable[[float], float]) -> float:
    """The error allowance with the highest `score`: a climb along `ERRORS`, and then a look to either side."""
    score, previous, error = cache(score), None, 0.1
    while error != previous:
        at = ERRORS.index(error)
        previous, error = error, max((error, *ERRORS[max(at - 1, 0) : at + 2]), key=score)
    return max((error, error * 0.6, error * 1.7), key=score)


def score_references(system: System, scene: Scene) -> dict[str, Tuned]:
    """The schemes that spend no counted bits. All but `perfect` and `no_feedback` get the estimates unquantised."""
    estimate, analog = scene.measured, scene.analog
    # A subband's layers are drawn from all of its samples, which averages their errors.
    error_variance = system.estimation_error * scene.band.subbands / scene.band.samples
    precoders = {"perfect": wmmse(scene.truth, analog), "wmmse": wmmse(estimate, analog, error_variance=error_variance)}
    precoders |= {precoder.__name__: precoder(estimate, analog) for precoder in (mmse, zf, mrt)}
    scores = {name: Tuned(scene.rates(w)) for name, w in precoders.items()}
    scores["mmse_ascent"] = Trial(scene, estimate).ascent().best()
    if system.beamforming == "near-hybrid" and analog is not None:
        # Each user is taken to be where its RF chain points, at the mean gain.
        guess = 10 ** (scene.snr_db / 20) * np.sqrt(analog.shape[-2]) * adjoint(analog) @ analog
        scores["no_feedback"] = Trial(scene, guess[..., None, :]).wmmse(thorough=True).rzf().best()
    return scores
