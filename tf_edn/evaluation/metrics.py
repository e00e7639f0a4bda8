"""Every figure of an evaluation, in the form of metrics.json, which docs/evaluation.md describes."""

from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.rate import power, user_rates
from tf_edn.baselines.type2 import Type2
from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.errors import InputError
from tf_edn.evaluation import peers
from tf_edn.evaluation.deployed import Deployment, Reports, mean_bits
from tf_edn.evaluation.fidelity import nmse_db, sgcs
from tf_edn.evaluation.fit import fit_warnings, gain_warnings
from tf_edn.evaluation.interval import sum_rate_interval
from tf_edn.evaluation.link_errors import score_link
from tf_edn.evaluation.scene import Scene, draw_drops, scene_at

METRICS_VERSION = 1

Metrics = dict[str, Any]


class Scored(NamedTuple):
    """The model at one budget."""

    bits: float
    reports: Reports
    rates: np.ndarray  # [drops, K]
    figures: dict[str, float]

    @property
    def sum_rate(self) -> float:
        return float(self.rates.sum(-1).mean())


def measure(deployment: Deployment, config: Config, source: ChannelSource) -> Metrics:
    manifest, system = deployment.bundle.manifest, config.system
    if config.evaluation.feedback_error and deployment.user.budgets:
        raise InputError("evaluation.feedback_error needs the paper's latent: use feedback.bit_error_rate instead")
    drops = draw_drops(config, source)
    scene = scene_at(config, drops, system.snr_db)
    if not scene.channel.any():
        raise InputError("every channel under test is zero at this scale: pass --rescale, or check --noise-power")
    offered: list[int | None] = [*sorted(deployment.user.budgets)] or [None]
    model = {bits: _score_model(deployment, scene, bits) for bits in offered}
    default = model[deployment.user.default_bits]

    codebook = Type2.for_system(system)
    best_rate = max(scored.sum_rate for scored in model.values())
    sweep = peers.sweep_type2(codebook, scene, [scored.bits for scored in model.values()], best_rate)
    peer = peers.best_within(sweep, default.bits)
    references = peers.score_references(system, scene)
    nominal = {"model": default.rates, **({"type2": peer.tuned.rates} if peer else {})}
    nominal |= {name: tuned.rates for name, tuned in references.items()}

    def at_snr(snr_db: float) -> dict[str, Any]:
        rates = nominal
        if snr_db != system.snr_db:
            other = scene_at(config, drops, snr_db)
            rates = {"model": deployment.rates(other)}
            if peer:
                rates["type2"] = peers.score_type2(codebook, other, peer.beams, peer.layers).tuned.rates
            rates |= {name: tuned.rates for name, tuned in peers.score_references(system, other).items()}
        return {"snr_db": snr_db, "sum_rate": {name: sum_rate_interval(values) for name, values in rates.items()}}

    best_settings = {(point.beams, point.layers) for point in peers.frontier(sweep)}
    return {
        "version": METRICS_VERSION,
        "name": config.name,
        "architecture": manifest.architecture,
        "system": system.model_dump(mode="json"),
        "channels": _describe_channels(config),
        "drops": config.evaluation.drops,
        "seed": config.seed,
        "crc": manifest.crc,
        "variable_length": not deployment.user.budgets,
        "default_bits": default.bits,
        "budgets": [_budget_entry(scored, sweep) for scored in model.values()],
        "type2": [
            _type2_entry(point)
            | _fidelity(scene, codebook.feed_back(scene.estimate, point.beams, point.layers))
            | {"frontier": (point.beams, point.layers) in best_settings}
            for point in sweep
        ],
        "baselines": {
            name: {"sum_rate": sum_rate_interval(tuned.rates), "setting": tuned.setting}
            for name, tuned in references.items()
        },
        "snr": [at_snr(snr_db) for snr_db in sorted({*config.evaluation.snrs_db, system.snr_db})],
        "user_rates": {name: _spread(nominal[name]) for name in ("model", "type2", "perfect") if name in nominal},
        "link": score_link(deployment, config, scene, default.reports),
        "warnings": gain_warnings(manifest, config, scene)
        + fit_warnings(manifest, {bits: scored.figures["sgcs"] for bits, scored in model.items()}),
    }


def _score_model(deployment: Deployment, scene: Scene, bits: int | None) -> Scored:
    reports = deployment.user.encode_batch(scene.estimate, bits)
    decoded = deployment.decode(reports, bits, scene.analog)
    figures = _fidelity(scene, decoded.channel) | {"peak_power": float(power(decoded.precoder, scene.analog).max())}
    return Scored(mean_bits(reports, bits), reports, user_rates(scene.channel, decoded.precoder), figures)


def _fidelity(scene: Scene, decoded: np.ndarray) -> dict[str, Any]:
    return {"nmse_db": nmse_db(scene.channel, decoded), "sgcs": sgcs(scene.channel, decoded)}


def _budget_entry(scored: Scored, sweep: list[peers.Type2Point]) -> dict[str, Any]:
    peer = peers.best_within(sweep, scored.bits)
    return {
        "bits": scored.bits,
        "sum_rate": sum_rate_interval(scored.rates),
        **scored.figures,
        "type2": _type2_entry(peer) if peer else None,
        "gain_over_type2": sum_rate_interval(scored.rates - peer.tuned.rates) if peer else None,
        "type2_bits_for_same_rate": peers.bits_for_rate(sweep, scored.sum_rate),
    }


def _type2_entry(point: peers.Type2Point) -> dict[str, Any]:
    return {
        "bits": point.bits,
        "beams": point.beams,
        "layers": point.layers,
        "precoder": point.tuned.setting,
        "sum_rate": sum_rate_interval(point.tuned.rates),
    }


def _spread(rates: np.ndarray) -> dict[str, list[float]]:
    return {"by_user": rates.mean(0).tolist(), "percentiles": np.percentile(rates, range(101)).tolist()}


def _describe_channels(config: Config) -> str:
    """A file goes by its name alone, as a report is made to be passed on."""
    if config.data.path or config.data.dataset:
        return PurePath(config.data.path or config.data.dataset or "").name
    return f"simulated, {config.channel.model}, {config.channel.layout}"
