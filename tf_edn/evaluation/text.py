"""The names, phrases and tables that the printed summary, the page and the plots share.

Fields that older metrics.json files lack are read with `get`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from tf_edn.baselines.schemes import SCHEMES
from tf_edn.config.system import System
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
    rivals = {name: scheme["label"] for name, scheme in schemes(metrics).items()}
    return {"model": "tf-edn"} | rivals | (metrics.get("moving") or {}).get("labels", {}) | REFERENCES


def plus_minus(value: Mapping[str, Any] | None) -> str:
    if value is None:
        return "-"
    digits = 2 if abs(value["mean"]) >= 1 else 3
    return " ± ".join(f"{value[key]:.{digits}f}" for key in ("mean", "ci95") if value[key] is not None)


def bit_count(bits: float) -> str:
    return f"{round(bits, 1):g}"


def default_budget(metrics: Metrics, section: Metrics | None = None) -> dict[str, Any]:
    return next(budget for budget in (section or metrics)["budgets"] if budget["bits"] == metrics["default_bits"])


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
    rows = [("Bits", "NMSE dB", "SGCS by layer", labels(metrics)[name], "Share of its bits")]
    for budget in metrics["budgets"]:
        own = bit_count(budget["bits"]), f"{budget['nmse_db']:.1f}", _layers(budget)
        rows.append((*own, _layers(budget[name] or {}), _bit_share(budget, name, "sgcs")))
    return rows


def fairness_table(metrics: Metrics) -> Table:
    rows: list[tuple[str, ...]] = [("Proportional fair", "Mean user", "Our gain", "5th percentile", "Our gain")]
    for name, entry in metrics["proportional_fair"]["throughput"].items():
        gain, fifth = (
            entry.get("gain", {}),
            {"mean": entry["fifth_percentile"], "ci95": entry.get("fifth_percentile_ci95")},
        )
        figures = entry["mean"], gain.get("mean"), fifth, gain.get("fifth_percentile")
        rows.append((labels(metrics)[name], *map(plus_minus, figures)))
    return rows


def throughput_table(metrics: Metrics) -> Table:
    cases = {"standing": metrics.get("throughput")}
    cases["moving"] = default_budget(metrics, metrics["moving"]).get("throughput") if metrics.get("moving") else None
    rows = [
        (f"{labels(metrics)[name]}, {case}", plus_minus(entry["sum_rate"]), f"{entry['bler']:.1%}", _gain(entry))
        for case, entries in cases.items()
        for name, entry in (entries or {}).items()
    ]
    return [("Link adaptation", "Delivered", "Blocks lost", "Our gain"), *rows]


def outage_table(metrics: Metrics) -> Table:
    """Empty if the bundle takes no `outage`."""
    moving = metrics.get("moving") or {}
    cases = {"standing": metrics["budgets"], "moving": moving.get("budgets", ())}
    cases |= {f"{point['speed_kmh']:g} km/h": [point] for point in moving.get("speeds", ())}
    rows = [
        (
            f"{own['asked']:.0%}, {case}",
            bit_count(budget["bits"]),
            *(f"{own[f'short{part}']:.1%}" for part in ("", "_in_weakest_quarter", "_in_strongest_quarter")),
            f"{own['delivered']:.2f}",
            f"{own['delivered_by_fraction']:.2f} ({own['best_fraction']:.2f})",
        )
        for case, budgets in cases.items()
        for budget in budgets
        if (own := budget.get("outage"))
    ]
    head = "Outage", "Bits", "Users short", "Weakest 25%", "Strongest 25%", "Delivered", "By the best fraction"
    return [head, *rows] if rows else []


def moving_table(metrics: Metrics) -> Table:
    rows = [("Moving users", "km/h", "Budget", "kbit/s", "Sum rate", "Our gain")]
    for point in metrics["moving"]["budgets"] + metrics["moving"]["speeds"]:
        speed = f"{point['speed_kmh']:g}" if "speed_kmh" in point else "own"
        for name, entry in point["schemes"].items():
            figures = f"{entry['bits_per_second'] / 1e3:.1f}", plus_minus(entry["sum_rate"]), _gain(entry)
            rows.append((labels(metrics)[name], speed, str(point["bits"]), *figures))
    return rows


def complexity(metrics: Metrics) -> str:
    user, station = (
        f"{end['flops'] / 1e6:,.1f} MFLOPs and {end['parameters']:,} parameters"
        for end in metrics["complexity"].values()
    )
    return f"A report takes {user}, and a drop {station}."


def latent_error(point: dict[str, Any]) -> str:
    return f"With Gaussian error of variance {point['variance']:g} on the latent: {point['sum_rate']['mean']:.2f}"


def summary_table(metrics: Metrics) -> str:
    """The main figures of `tf_edn.evaluate`'s metrics in plain ASCII, for any terminal and any log."""
    rates = {
        name: f"{REFERENCES[name]} {entry['sum_rate']['mean']:.2f}" for name, entry in metrics["baselines"].items()
    }
    extremes = [rates.pop(name) for name in ("perfect", "no_feedback") if name in rates]
    tables = [table(metrics, name) for name in schemes(metrics) for table in (rate_table, fidelity_table)]
    optional = {"proportional_fair": fairness_table, "moving": moving_table, "throughput": throughput_table}
    tables += [table(metrics) for key, table in optional.items() if metrics.get(key)]
    tables += filter(None, [outage_table(metrics)])
    lines = [
        f"{metrics['name']} ({metrics['architecture']}): {setting(metrics)}",
        "Rates are in bit/s/Hz, with 95% confidence intervals.",
        *(line for table in tables for line in ("", *aligned(table))),
        "",
        headline(metrics),
        ", ".join(extremes),
        "With unlimited feedback: " + ", ".join(rates.values()),
    ]
    if metrics.get("complexity"):
        lines.append(complexity(metrics))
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


def _layers(entry: dict[str, Any]) -> str:
    return ", ".join(f"{value:.3f}" for value in entry.get("layer_sgcs", [entry["sgcs"]])) if "sgcs" in entry else "-"


def _gain(entry: dict[str, Any]) -> str:
    if "gain" not in entry or not (rate := entry["sum_rate"]["mean"]):
        return "-"
    return f"{entry['gain']['mean'] / rate:+.1%} ± {entry['gain']['ci95'] / rate:.1%}"


def _bit_share(budget: dict[str, Any], name: str, figure: str) -> str:
    share = budget.get(f"share_of_{name}_bits", {}).get(figure)
    return "-" if share is None else f"{share:.0%}"
