"""Every figure of an evaluation, in the form of metrics.json, which docs/evaluation.md describes."""

import copy
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.fidelity import layer_sgcs, nmse_db, sgcs
from tf_edn.baselines.rate import power
from tf_edn.baselines.schemes import MOVING_SCHEMES, SCHEMES, Codec, Format, Scheme, outside_scheme
from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.errors import InputError
from tf_edn.evaluation import throughput
from tf_edn.evaluation.cautions import fit_warnings, sample_warnings, trained_sgcs
from tf_edn.evaluation.complexity import complexity
from tf_edn.evaluation.deployed import Deployment, Reports, mean_bits
from tf_edn.evaluation.fairness import score_fairness
from tf_edn.evaluation.link_errors import score_link
from tf_edn.evaluation.moving import checked_sequences, score_moving
from tf_edn.evaluation.outage import OUTAGE, score_outage
from tf_edn.evaluation.scene import Scene, cell_count, draw_drops, evaluation_rng, scene_at
from tf_edn.evaluation.sweep import Point, best_within, bits_for, frontier, score_format, sweep
from tf_edn.evaluation.tuning import REFERENCES, score_references
from tf_edn.progress import track
from tf_edn.runtime.station import BaseStation

METRICS_VERSION = 1
# Each subband is a precoder's work, so the SNR sweep takes as few as one drop in four, and at least 16.
SWEEP_THINNING, LEAST_SWEEP_DROPS = 4, 16
# The keys that a scheme's name would collide with.
_TAKEN = {
    *SCHEMES,
    *MOVING_SCHEMES,
    *REFERENCES,
    "model",
    "version",
    "name",
    "architecture",
    "system",
    "channels",
    "drops",
}
_TAKEN |= {
    "seed",
    "crc",
    "complexity",
    "schemes",
    "budgets",
    "baselines",
    "snr",
    "throughput",
    "moving",
    "link",
    "warnings",
    "bits",
    "sgcs",
}

Metrics = dict[str, Any]


class Scored(NamedTuple):
    """The model at one budget."""

    bits: float
    reports: Reports
    rates: np.ndarray  # [drops, K]
    figures: dict[str, Any]


def measure(
    deployment: Deployment,
    config: Config,
    source: ChannelSource,
    warnings: Sequence[str] = (),
    channels: str | None = None,
    codecs: Mapping[str, Codec] | None = None,
) -> Metrics:
    """Score a bundle and any outside `codecs` on drops from `source`, which `channels` names. `warnings` come first."""
    manifest, system = deployment.bundle.manifest, config.system
    if config.evaluation.feedback_error and deployment.user.budgets:
        raise InputError("evaluation.feedback_error needs the paper's latent: use feedback.bit_error_rate instead")
    sequences = checked_sequences(deployment, config, source) if config.evaluation.moving else None
    drops = draw_drops(config, source)
    scene = scene_at(config, drops, system.snr_db)
    if not scene.channel.any():
        raise InputError("every channel under test is zero at this scale: pass `rescale=True`, or check `noise_power`")
    model = {bits: _score_model(deployment, scene, bits) for bits in track(deployment.budgets, "scoring the model")}
    default = model[deployment.default_bits]

    budgets = [scored.bits for scored in model.values()]
    outside = {name: outside_scheme(_checked(name), codec, system, budgets) for name, codec in (codecs or {}).items()}
    schemes = {name: build(system) for name, build in SCHEMES.items()} | outside
    best_rate = max(scored.rates.sum(-1).mean() for scored in model.values())
    predicting = {name: build(system) for name, build in MOVING_SCHEMES.items() if sequences}
    sweeps = {name: sweep(scheme, scene, budgets, best_rate) for name, scheme in schemes.items()}
    rivals = {name: point for name, points in sweeps.items() if (point := best_within(points, default.bits))}
    formats, references = {name: point.format for name, point in rivals.items()}, score_references(system, scene)
    nominal = {"model": default.rates} | {name: point.tuned.rates for name, point in rivals.items()}
    nominal |= {name: tuned.rates for name, tuned in references.items()}
    # A scheduler may do better with another rank than the sum rate does.
    contenders = {name: _best_of_each_rank(sweeps[name], default.bits) for name in rivals}
    count = config.evaluation.drops
    count = min(count, max(LEAST_SWEEP_DROPS, count // min(scene.band.subbands, SWEEP_THINNING)))

    def at_snr(snr_db: float) -> dict[str, Any]:
        if snr_db == system.snr_db:
            swept, rates = scene.first(count), {name: values[:count] for name, values in nominal.items()}
        else:
            swept = scene_at(config, drops, snr_db).first(count)
            rates = {"model": deployment.rates(swept, deployment.default_bits)}
            rates |= {name: score_format(swept, form).tuned.rates for name, form in formats.items()}
            rates |= {name: tuned.rates for name, tuned in score_references(system, swept).items()}
        return {"snr_db": snr_db, "drops": count, "sum_rate": {name: swept.sum_rate(rates[name]) for name in rates}}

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
        "complexity": _complexity(deployment, scene, default.reports),
        "schemes": describe(schemes),
        "budgets": [_budget_entry(scored, sweeps, scene) for scored in model.values()],
        **{name: _sweep_entry(points, scene) for name, points in sweeps.items()},
        "baselines": {
            name: {"sum_rate": scene.sum_rate(tuned.rates), "setting": tuned.setting}
            for name, tuned in references.items()
        },
        "snr": [at_snr(snr) for snr in track(sorted({*config.evaluation.snrs_db, system.snr_db}), "sweeping the SNR")],
        "user_rates": {name: _spread(nominal[name]) for name in ("model", *rivals, "perfect")},
        "proportional_fair": score_fairness(deployment, default.reports, contenders, scene, config.evaluation.slots),
        "throughput": _score_standing(deployment, config, scene, contenders) if config.evaluation.throughput else None,
        "moving": sequences and score_moving(deployment, config, sequences, predicting | outside),
        "link": score_link(deployment, config, scene, default.reports),
        "warnings": [
            *warnings,
            *sample_warnings(scene),
            *fit_warnings(manifest, {bits: scored.figures["sgcs"] for bits, scored in model.items()}),
        ],
    }


def describe(schemes: dict[str, Scheme]) -> dict[str, dict[str, Any]]:
    return {name: {"label": scheme.label, "open_ended": bool(scheme.spare)} for name, scheme in schemes.items()}


def _score_model(deployment: Deployment, scene: Scene, bits: int | None) -> Scored:
    reports = deployment.reports(scene, bits)
    decoded = deployment.decode(reports, bits, scene.analog)
    rates = scene.rates(decoded.precoder)
    predicts = decoded.rates is not None and rates.any()
    figures = {
        "nmse_db": nmse_db(scene.truth, decoded.channel),
        "sgcs": sgcs(scene.truth, decoded.channel),
        "layer_sgcs": layer_sgcs(scene.truth, decoded.channel),
        "sgcs_in_training": trained_sgcs(deployment.bundle.manifest, bits),
        "peak_power": float(power(decoded.precoder, scene.analog).max()),
        "expected_rate_error": float(np.abs(decoded.rates - rates).mean() / rates.mean()) if predicts else None,
    }
    if decoded.sinr is not None:
        promised = deployment.decode(reports, bits, scene.analog, outage=OUTAGE).rates
        assert decoded.rates is not None and promised is not None
        figures["outage"] = score_outage(rates, decoded.rates, promised)
    return Scored(mean_bits(reports, bits), reports, rates, figures)


def _checked(name: str) -> str:
    # All other keys have an underscore.
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9 .+-]{0,39}", name) or name in _TAKEN:
        raise InputError(
            f"name a scheme with letters, digits and hyphens, and not as a key of metrics.json: got {name!r:.60}"
        )
    return name


def _best_of_each_rank(points: list[Point], bits: float) -> list[Format]:
    fitting = sorted((point for point in points if point.bits <= bits), key=lambda point: point.sum_rate)
    return list({point.format.layers: point.format for point in fitting}.values())


def _complexity(deployment: Deployment, scene: Scene, reports: Reports) -> dict[str, dict[str, int]]:
    """For one report, and for one drop from its reports, at the default budget."""
    bundle, bits, graphs = deployment.bundle, deployment.default_bits, copy.copy(deployment)
    estimate = scene.estimate[0, 0].reshape(deployment.user.channel_shape)
    if bundle.manifest.kernel:
        graphs.station = BaseStation.load(bundle, kernel=False)
    return {
        "user": complexity(bundle, lambda: graphs.user.encode(estimate, bits)),
        "station": complexity(bundle, lambda: graphs.decode(reports[:1], bits, scene.first(1).analog)),
    }


def _score_standing(
    deployment: Deployment, config: Config, scene: Scene, rivals: Mapping[str, Sequence[Format]]
) -> dict[str, Any]:
    rng, bits = evaluation_rng(config, "blocks"), deployment.default_bits
    scene, places = throughput.regrouped(scene, cell_count(config), rng)
    outage = throughput.BLER_TARGET if deployment.bundle.manifest.any_band else None
    decoded = deployment.decode(deployment.reports(scene, bits), bits, scene.analog, outage=outage)
    sent = {"model": list(throughput.of_model(scene, decoded))}
    for name, formats in rivals.items():
        reported = [(scene.feed_back(form)[0], f"{form.bits} bits, rank {form.layers}") for form in formats]
        sent[name] = [one for report in reported for one in throughput.of_rival(scene, *report)]
    return throughput.score_throughput(scene, places, sent, rng)


def _budget_entry(scored: Scored, sweeps: dict[str, list[Point]], scene: Scene) -> dict[str, Any]:
    entry = {"bits": scored.bits, "sum_rate": scene.sum_rate(scored.rates), **scored.figures}
    for name, points in sweeps.items():
        rival = best_within(points, scored.bits)
        # SGCS sees the first layer alone, so it compares only reports that spread their bits over as many.
        alike = [point for point in points if point.format.layers == (rival or points[0]).format.layers]
        needed = {
            "sum_rate": bits_for(points, "sum_rate", scored.rates.sum(-1).mean()),
            "sgcs": bits_for(alike, "sgcs", entry["sgcs"]),
        }
        entry |= {
            name: rival and _point_entry(rival, scene),
            f"gain_over_{name}": rival and scene.sum_rate(scored.rates - rival.tuned.rates),
            f"{name}_bits_for_same_rate": needed["sum_rate"],
            f"{name}_bits_for_same_sgcs": needed["sgcs"],
            f"share_of_{name}_bits": {figure: bits and scored.bits / bits for figure, bits in needed.items()},
        }
    return entry


def _sweep_entry(points: list[Point], scene: Scene) -> list[dict[str, Any]]:
    best = [point.format for point in frontier(points)]
    return [_point_entry(point, scene) | {"frontier": point.format in best} for point in points]


def _point_entry(point: Point, scene: Scene) -> dict[str, Any]:
    return {
        "bits": point.bits,
        "longest_bits": point.format.bits,
        **{key: getattr(point.format, key) for key in ("beams", "layers", "combination")},
        "precoder": point.tuned.setting,
        "sum_rate": scene.sum_rate(point.tuned.rates),
        "nmse_db": point.nmse_db,
        "sgcs": point.sgcs,
        "layer_sgcs": point.layer_sgcs,
    }


def _spread(rates: np.ndarray) -> dict[str, list[float]]:
    return {"by_user": rates.mean(0).tolist(), "percentiles": np.percentile(rates, range(101)).tolist()}


def _describe_channels(config: Config) -> str:
    """A file goes by its name alone, as a report is made to be passed on."""
    if config.data.path or config.data.dataset:
        return PurePath(config.data.path or config.data.dataset or "").name
    return f"simulated, {config.channel.model}, {config.channel.layout}"
