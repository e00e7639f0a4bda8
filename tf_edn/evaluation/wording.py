"""The names and phrases that the printed table, the page and the plots share."""

from typing import Any

from tf_edn.evaluation.interval import Interval
from tf_edn.evaluation.metrics import Metrics

SCHEMES = {
    "model": "tf-edn",
    "type2": "Type II",
    "perfect": "Perfect knowledge",
    "wmmse": "WMMSE",
    "mmse_ascent": "MMSE + ascent",
    "mmse": "MMSE",
    "zf": "ZF",
    "mrt": "MRT",
    "no_feedback": "No feedback",
}


def plus_minus(value: Interval) -> str:
    return f"{value['mean']:.2f} ± {value['ci95']:.2f}"


def bit_count(bits: float) -> str:
    return f"{round(bits, 1):g}"


def default_budget(metrics: Metrics) -> dict[str, Any]:
    return next(budget for budget in metrics["budgets"] if budget["bits"] == metrics["default_bits"])


def relative_gain(budget: dict[str, Any]) -> str:
    """The model's rate over that of the best Type II report that is no longer."""
    if not budget["type2"] or budget["type2"]["sum_rate"]["mean"] <= 0:
        return "-"
    return f"{budget['gain_over_type2']['mean'] / budget['type2']['sum_rate']['mean']:+.1%}"


def type2_needs(metrics: Metrics, budget: dict[str, Any]) -> str:
    """How many bits Type II needs for this budget's rate."""
    bits = budget["type2_bits_for_same_rate"]
    if bits is None:
        return f"more than {metrics['type2'][-1]['bits']}"
    return f"at most {bits:.0f}" if bits <= metrics["type2"][0]["bits"] else f"about {bits:.0f}"


def headline(metrics: Metrics) -> str:
    budget = default_budget(metrics)
    average = " on average" if metrics["variable_length"] else ""
    return (
        f"{budget['sum_rate']['mean']:.1f} bit/s/Hz from {bit_count(budget['bits'])} bits per user{average}. "
        f"Type II needs {type2_needs(metrics, budget)} bits for the same rate."
    )


def latent_error(point: dict[str, Any]) -> str:
    return f"With Gaussian error of variance {point['variance']:g} on the latent: {point['sum_rate']['mean']:.2f}"


def setting(metrics: Metrics) -> str:
    system = metrics["system"]
    chains = "" if system["beamforming"] == "digital" else f" behind {system['rf_chains']} RF chains"
    return (
        f"K = {system['users']}, M = {system['user_antennas']}, {system['array']['antennas']} antennas{chains}, "
        f"{system['snr_db']:g} dB, {metrics['drops']} drops ({metrics['channels']})"
    )
