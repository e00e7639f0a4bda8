"""The names and phrases that the printed table, the page and the plots share.

Fields that older metrics.json files lack are read with `get`.
"""

from typing import Any

from tf_edn.evaluation.interval import Interval
from tf_edn.evaluation.metrics import Metrics

SCHEMES = {
    "model": "tf-edn",
    "type2": "Rel-15 Type II",
    "perfect": "Perfect knowledge",
    "wmmse": "WMMSE",
    "mmse_ascent": "MMSE + ascent",
    "mmse": "MMSE",
    "zf": "ZF",
    "mrt": "MRT",
    "no_feedback": "No feedback",
}
# A codebook has saturated if this many times the bits bring less than this share of rate.
SATURATION_FACTOR, SATURATION_GAIN = 1.5, 0.02


def wideband(metrics: Metrics) -> bool:
    return metrics["system"].get("band") is not None


def schemes(metrics: Metrics) -> dict[str, str]:
    """Each scheme's full name."""
    return SCHEMES | {"type2": "Rel-16 eType II"} if wideband(metrics) else SCHEMES


def codebook(metrics: Metrics) -> str:
    """The codebook's name without its release, for a column."""
    return "eType II" if wideband(metrics) else "Type II"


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


def ceiling(metrics: Metrics) -> tuple[float, float, bool]:
    """The codebook's best sum rate, the bits from which it is close to that, and whether more bits stopped helping."""
    best = max(point["sum_rate"]["mean"] for point in metrics["type2"])
    close = min(
        point["bits"] for point in metrics["type2"] if point["sum_rate"]["mean"] >= best / (1 + SATURATION_GAIN)
    )
    return best, close, metrics["type2"][-1]["bits"] >= SATURATION_FACTOR * close


def type2_needs(metrics: Metrics, budget: dict[str, Any]) -> str:
    """How many bits the codebook needs for this budget's rate, or why there is no such number."""
    bits = budget["type2_bits_for_same_rate"]
    if bits is not None:
        return f"{'at most' if bits <= metrics['type2'][0]['bits'] else 'about'} {bits:.0f} bits"
    if wideband(metrics):
        return "out of reach"
    return "saturates" if ceiling(metrics)[2] else f"over {metrics['type2'][-1]['bits']:.0f} bits"


def bit_share(budget: dict[str, Any], figure: str) -> str:
    """The model's bits as a share of those that the codebook needs for the same `figure`."""
    share = budget.get("share_of_type2_bits", {}).get(figure)
    return "-" if share is None else f"{share:.0%}"


def comparison(metrics: Metrics) -> str:
    """A sentence on what the codebook needs for the default budget's rate."""
    name, budget = schemes(metrics)["type2"], default_budget(metrics)
    if budget["type2_bits_for_same_rate"] is not None:
        return f"{name} needs {type2_needs(metrics, budget)} for the same rate."
    best, close, saturated = ceiling(metrics)
    if wideband(metrics):
        return f"No {name} report reaches that: the best gives {best:.1f} bit/s/Hz."
    if saturated:
        return f"{name} saturates below that, at {best:.1f} bit/s/Hz from about {close:.0f} bits."
    return f"{name} reaches {best:.1f} bit/s/Hz within the {metrics['type2'][-1]['bits']:.0f} bits that were tried."


def headline(metrics: Metrics) -> str:
    budget = default_budget(metrics)
    average = " on average" if metrics["variable_length"] else ""
    return (
        f"{budget['sum_rate']['mean']:.1f} bit/s/Hz from {bit_count(budget['bits'])} bits per user{average}. "
        + comparison(metrics)
    )


def fairness(metrics: Metrics) -> str:
    """Each scheme's mean and 5th-percentile user throughput."""
    simulation = metrics["proportional_fair"]
    figures = [
        f"{schemes(metrics)[name]} {entry['mean']['mean']:.2f} and {entry['fifth_percentile']:.2f}"
        for name, entry in simulation["throughput"].items()
    ]
    return f"Proportional fair over {simulation['slots']} slots, mean and 5th-percentile user: {', '.join(figures)}"


def latent_error(point: dict[str, Any]) -> str:
    return f"With Gaussian error of variance {point['variance']:g} on the latent: {point['sum_rate']['mean']:.2f}"


def setting(metrics: Metrics) -> str:
    system = metrics["system"]
    chains = "" if system["beamforming"] == "digital" else f" behind {system['rf_chains']} RF chains"
    band = ", {samples} samples in {subbands} subbands".format(**system["band"]) if wideband(metrics) else ""
    users = f" of {count} users" if (count := metrics.get("distinct_users")) else ""
    return (
        f"K = {system['users']}, M = {system['user_antennas']}, {system['array']['antennas']} antennas{chains}{band}, "
        f"{system['snr_db']:g} dB, {metrics['drops']} drops{users} ({metrics['channels']})"
    )
