"""The names, phrases and tables that the printed summary, the page and the plots share.

Fields that older metrics.json files lack are read with `get`.
"""

from collections.abc import Sequence
from typing import Any

from tf_edn.baselines.schemes import SCHEMES
from tf_edn.config.system import System
from tf_edn.evaluation.interval import Interval
from tf_edn.evaluation.metrics import Metrics, describe
from tf_edn.evaluation.tuning import REFERENCES

# A scheme has saturated if this many times the bits bring less than this share of rate.
SATURATION_FACTOR, SATURATION_GAIN = 1.5, 0.02

Table = Sequence[tuple[str, ...]]  # the headings, and then the rows


def schemes(metrics: Metrics) -> dict[str, dict[str, Any]]:
    """Those that the model is set against. A file from before they were listed has the registered ones."""
    return metrics.get("schemes") or describe(
        {name: build(System(**metrics["system"])) for name, build in SCHEMES.items() if name in metrics}
    )


def labels(metrics: Metrics) -> dict[str, str]:
    return {"model": "tf-edn"} | {name: scheme["label"] for name, scheme in schemes(metrics).items()} | REFERENCES


def plus_minus(value: Interval) -> str:
    return f"{value['mean']:.2f} ± {value['ci95']:.2f}"


def bit_count(bits: float) -> str:
    return f"{round(bits, 1):g}"


def default_budget(metrics: Metrics) -> dict[str, Any]:
    return next(budget for budget in metrics["budgets"] if budget["bits"] == metrics["default_bits"])


def needs(metrics: Metrics, name: str, budget: dict[str, Any]) -> tuple[str, str]:
    """How many bits a scheme needs for this budget's rate, or why there is no such number: as a cell and a sentence."""
    scheme, bits = schemes(metrics)[name], budget[f"{name}_bits_for_same_rate"]
    label, rates = (
        scheme["label"],
        {point["bits"]: point["sum_rate"]["mean"] for point in metrics[name] if point["frontier"]},
    )
    if bits is not None:
        cell = f"{'at most' if bits <= min(rates) else 'about'} {bits:.0f} bits"
        return cell, f"{label} needs {cell} for the same rate."
    best, longest = max(rates.values()), metrics[name][-1]["bits"]
    if not scheme["open_ended"]:
        return "out of reach", f"No {label} report reaches that: the best gives {best:.1f} bit/s/Hz."
    close = min(length for length, rate in rates.items() if rate >= best / (1 + SATURATION_GAIN))
    if longest >= SATURATION_FACTOR * close:
        return "saturates", f"{label} saturates below that, at {best:.1f} bit/s/Hz from about {close:.0f} bits."
    return (
        f"over {longest:.0f} bits",
        f"{label} reaches {best:.1f} bit/s/Hz within the {longest:.0f} bits that were tried.",
    )


def headline(metrics: Metrics) -> str:
    budget, average = default_budget(metrics), " on average" if metrics["variable_length"] else ""
    comparison = needs(metrics, next(iter(schemes(metrics))), budget)[1]
    rate, bits = budget["sum_rate"]["mean"], bit_count(budget["bits"])
    return f"{rate:.1f} bit/s/Hz from {bits} bits per user{average}. {comparison}"


def setting(metrics: Metrics) -> str:
    system = metrics["system"]
    chains = "" if system["beamforming"] == "digital" else f" behind {system['rf_chains']} RF chains"
    band = ", {samples} samples in {subbands} subbands".format(**system["band"]) if system.get("band") else ""
    users = f" of {count} users" if (count := metrics.get("distinct_users")) else ""
    return (
        f"K = {system['users']}, M = {system['user_antennas']}, {system['array']['antennas']} antennas{chains}{band}, "
        f"{system['snr_db']:g} dB, {metrics['drops']} drops{users} ({metrics['channels']})"
    )


def rate_table(metrics: Metrics, name: str) -> Table:
    """Each budget beside the scheme's best report that is no longer."""
    rows = [("Bits", "Sum rate", f"{labels(metrics)[name]} (bits)", "Gain", "It needs", "Share of its bits")]
    for budget in metrics["budgets"]:
        rate = budget[name] and budget[name]["sum_rate"]["mean"]
        rival = f"{rate:.2f} ({bit_count(budget[name]['bits'])})" if budget[name] else "-"
        gain = f"{budget[f'gain_over_{name}']['mean'] / rate:+.1%}" if rate else "-"
        own = bit_count(budget["bits"]), plus_minus(budget["sum_rate"])
        rows.append((*own, rival, gain, needs(metrics, name, budget)[0], _bit_share(budget, name, "sum_rate")))
    return rows


def fidelity_table(metrics: Metrics, name: str) -> Table:
    rows = [("Bits", "NMSE dB", "SGCS", f"{labels(metrics)[name]} SGCS (layers)", "Share of its bits")]
    for budget in metrics["budgets"]:
        rival = "{sgcs:.3f} ({layers})".format(**budget[name]) if "sgcs" in (budget[name] or {}) else "-"
        own = bit_count(budget["bits"]), f"{budget['nmse_db']:.1f}", f"{budget['sgcs']:.3f}"
        rows.append((*own, rival, _bit_share(budget, name, "sgcs")))
    return rows


def fairness_table(metrics: Metrics) -> Table:
    return [("Proportional fair", "Mean user", "5th percentile")] + [
        (labels(metrics)[name], plus_minus(entry["mean"]), f"{entry['fifth_percentile']:.2f}")
        for name, entry in metrics["proportional_fair"]["throughput"].items()
    ]


def latent_error(point: dict[str, Any]) -> str:
    return f"With Gaussian error of variance {point['variance']:g} on the latent: {point['sum_rate']['mean']:.2f}"


def summary_table(metrics: Metrics) -> str:
    """The main figures of `tf_edn.evaluate`'s metrics in plain ASCII, for any terminal and any log."""
    rates = {
        name: f"{REFERENCES[name]} {entry['sum_rate']['mean']:.2f}" for name, entry in metrics["baselines"].items()
    }
    extremes = [rates.pop(name) for name in ("perfect", "no_feedback") if name in rates]
    tables = [table(metrics, name) for name in schemes(metrics) for table in (rate_table, fidelity_table)]
    tables += [fairness_table(metrics)] if metrics.get("proportional_fair") else []
    lines = [
        f"{metrics['name']} ({metrics['architecture']}): {setting(metrics)}",
        "Rates are in bit/s/Hz, with 95% confidence intervals.",
        *(line for table in tables for line in ("", *aligned(table))),
        "",
        headline(metrics),
        ", ".join(extremes),
        "With unlimited feedback: " + ", ".join(rates.values()),
    ]
    if link := metrics["link"]["configured"]:
        lines.append(
            f"At a bit error rate of {link['bit_error_rate']:g} and a loss rate of {link['loss_rate']:g}: "
            f"{link['sum_rate']['mean']:.2f}, with {link['served']:.1%} of the users served"
        )
    if point := metrics["link"]["latent_error"]:
        lines.append(latent_error(point))
    lines += [f"Warning: {warning}" for warning in metrics["warnings"]]
    # Names come from configs and files, and must not reach a terminal as control codes.
    return "\n".join("".join(char if char.isprintable() else "?" for char in line) for line in lines)


def aligned(table: Table) -> list[str]:
    rows = [[cell.replace("±", "+-") for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def _bit_share(budget: dict[str, Any], name: str, figure: str) -> str:
    share = budget.get(f"share_of_{name}_bits", {}).get(figure)
    return "-" if share is None else f"{share:.0%}"
