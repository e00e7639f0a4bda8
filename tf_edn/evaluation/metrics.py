"""Every figure of an evaluation, in the form of metrics.json, which docs/evaluation.md describes."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.rate import power
from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.errors import InputError
from tf_edn.evaluation import peers
from tf_edn.evaluation.codebooks import Codebook, codebook_for
from tf_edn.evaluation.deployed import Deployment, Reports, mean_bits
from tf_edn.evaluation.fairness import score_fairness
from tf_edn.evaluation.fidelity import nmse_db, sgcs
from tf_edn.evaluation.fit import fit_warnings, gain_warnings, sample_warnings
from tf_edn.evaluation.link_errors import score_link
from tf_edn.evaluation.references import score_references
from tf_edn.evaluation.scene import Scene, draw_drops, scene_at
from tf_edn.progress import track

METRICS_VERSION = 1
# A wideband drop is many precoders' work, so the SNR sweep takes this share of the drops, and at least this many.
SWEEP_SHARE, LEAST_SWEEP_DROPS = 1 / 4, 16

Metrics = dict[str, Any]


class Scored(NamedTuple):
    """The model at one budget."""

    bits: float
    reports: Reports
    rates: np.ndarray  # [drops, K]
    figures: dict[str, Any]

    @property
    def sum_rate(self) -> float:
        return float(self.rates.sum(-1).mean())


def measure(
    deployment: Deployment,
    config: Config,
    source: ChannelSource,
    warnings: Sequence[str] = (),
    channels: str | None = None,
) -> Metrics:
    """Score a bundle on drops from `source`. `channels` names it, and `warnings` go in front of those found here."""
    manifest, system = deployment.bundle.manifest, config.system
    if config.evaluation.feedback_error and deployment.user.budgets:
        raise InputError("evaluation.feedback_error needs the paper's latent: use feedback.bit_error_rate instead")
    drops = draw_drops(config, source)
    scene = scene_at(config, drops, system.snr_db)
    if not scene.channel.any():
        raise InputError("every channel under test is zero at this scale: pass `rescale=True`, or check `noise_power`")
    offered: list[int | None] = [*sorted(deployment.user.budgets)] or [None]
    model = {bits: _score_model(deployment, scene, bits) for bits in track(offered, "scoring the model")}
    default = model[deployment.user.default_bits]

    codebook = codebook_for(system)
    best_rate = max(scored.sum_rate for scored in model.values())
    sweep = peers.sweep(codebook, scene, [scored.bits for scored in model.values()], best_rate)
    peer = peers.best_within(sweep, default.bits)
    references = score_references(system, scene)
    nominal = {"model": default.rates, **({"type2": peer.tuned.rates} if peer else {})}
    nominal |= {name: tuned.rates for name, tuned in references.items()}

    count = config.evaluation.drops
    count = min(count, max(LEAST_SWEEP_DROPS, round(SWEEP_SHARE * count))) if system.wideband else count

    def at_snr(snr_db: float) -> dict[str, Any]:
        if snr_db == system.snr_db:
            swept, rates = scene.first(count), {name: values[:count] for name, values in nominal.items()}
        else:
            swept = scene_at(config, drops, snr_db).first(count)
            rates = {"model": deployment.rates(swept)}
            if peer:
                rates["type2"] = peers.score_setting(codebook, swept, peer.setting).tuned.rates
            rates |= {name: tuned.rates for name, tuned in score_references(system, swept).items()}
        return {"snr_db": snr_db, "drops": count, "sum_rate": {name: swept.sum_rate(rates[name]) for name in rates}}

    best_settings = {point.setting for point in peers.frontier(sweep)}
    return {
        "version": METRICS_VERSION,
        "name": config.name,
        "architecture": manifest.architecture,
        "system": system.model_dump(mode="json"),
        "channels": channels or _describe_channels(config),
        "drops": config.evaluation.drops,
        "distinct_users": None if scene.users is None else len(np.unique(scene.users)),
        "seed": config.seed,
        "crc": manifest.crc,
        "variable_length": not deployment.user.budgets,
        "default_bits": default.bits,
        "budgets": [_budget_entry(scored, sweep, codebook, scene) for scored in model.values()],
        "type2": [
            _point_entry(point, codebook, scene) | {"frontier": point.setting in best_settings} for point in sweep
        ],
        "baselines": {
            name: {"sum_rate": scene.sum_rate(tuned.rates), "setting": tuned.setting}
            for name, tuned in references.items()
        },
        "snr": [at_snr(snr) for snr in track(sorted({*config.evaluation.snrs_db, system.snr_db}), "sweeping the SNR")],
        "user_rates": {name: _spread(nominal[name]) for name in ("model", "type2", "perfect") if name in nominal},
        "proportional_fair": score_fairness(
            deployment, default.reports, codebook, peer.setting if peer else None, scene, config.evaluation.slots
        ),
        "link": score_link(deployment, config, scene, default.reports),
        "warnings": [
            *warnings,
            *sample_warnings(scene),
            *gain_warnings(manifest, config, scene),
            *fit_warnings(manifest, {bits: scored.figures["sgcs"] for bits, scored in model.items()}),
        ],
    }


def _score_model(deployment: Deployment, scene: Scene, bits: int | None) -> Scored:
    reports = deployment.reports(scene, bits)
    decoded = deployment.decode(reports, bits, scene.analog)
    rates = scene.rates(decoded.precoder)
    predicts = decoded.rates is not None and rates.any()
    figures = {
        "nmse_db": nmse_db(scene.truth, decoded.channel),
        "sgcs": sgcs(scene.truth, decoded.channel),
        "peak_power": float(power(decoded.precoder, scene.analog).max()),
        "expected_rate_error": float(np.abs(decoded.rates - rates).mean() / rates.mean()) if predicts else None,
    }
    return Scored(mean_bits(reports, bits), reports, rates, figures)


def _budget_entry(scored: Scored, sweep: list[peers.Point], codebook: Codebook, scene: Scene) -> dict[str, Any]:
    peer = peers.best_within(sweep, scored.bits)
    # SGCS sees the first layer alone, so it compares only reports that spread their bits over as many.
    alike = [point for point in sweep if point.setting.layers == (peer.setting.layers if peer else 1)]
    needed = {
        "sum_rate": peers.bits_for(sweep, peers.SUM_RATE, scored.sum_rate),
        "sgcs": peers.bits_for(alike, peers.SGCS, scored.figures["sgcs"]),
    }
    return {
        "bits": scored.bits,
        "sum_rate": scene.sum_rate(scored.rates),
        **scored.figures,
        "type2": _point_entry(peer, codebook, scene) if peer else None,
        "gain_over_type2": scene.sum_rate(scored.rates - peer.tuned.rates) if peer else None,
        "type2_bits_for_same_rate": needed["sum_rate"],
        "type2_bits_for_same_sgcs": needed["sgcs"],
        "share_of_type2_bits": {figure: bits and scored.bits / bits for figure, bits in needed.items()},
    }


def _point_entry(point: peers.Point, codebook: Codebook, scene: Scene) -> dict[str, Any]:
    return {
        "bits": point.bits,
        "longest_bits": codebook.longest(point.setting),
        **point.setting._asdict(),
        "precoder": point.tuned.setting,
        "sum_rate": scene.sum_rate(point.tuned.rates),
        "nmse_db": point.nmse_db,
        "sgcs": point.sgcs,
    }


def _spread(rates: np.ndarray) -> dict[str, list[float]]:
    return {"by_user": rates.mean(0).tolist(), "percentiles": np.percentile(rates, range(101)).tolist()}


def _describe_channels(config: Config) -> str:
    """A file goes by its name alone, as a report is made to be passed on."""
    if config.data.path or config.data.dataset:
        return PurePath(config.data.path or config.data.dataset or "").name
    return f"simulated, {config.channel.model}, {config.channel.layout}"
