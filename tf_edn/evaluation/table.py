"""The short table that the commands print."""

from collections.abc import Sequence

from tf_edn.evaluation import wording
from tf_edn.evaluation.metrics import Metrics

Table = Sequence[tuple[str, ...]]  # the headings, and then a row for each budget


def rate_table(metrics: Metrics) -> Table:
    name = wording.codebook(metrics)
    return [("Bits", "Sum rate", f"{name} (bits)", "Gain", f"{name} needs", "Share of its bits")] + [
        (
            wording.bit_count(budget["bits"]),
            wording.plus_minus(budget["sum_rate"]),
            f"{peer['sum_rate']['mean']:.2f} ({wording.bit_count(peer['bits'])})" if (peer := budget["type2"]) else "-",
            wording.relative_gain(budget),
            wording.type2_needs(metrics, budget),
            wording.bit_share(budget, "sum_rate"),
        )
        for budget in metrics["budgets"]
    ]


def fidelity_table(metrics: Metrics) -> Table:
    return [("Bits", "NMSE dB", "SGCS", f"{wording.codebook(metrics)} SGCS (layers)", "Share of its bits")] + [
        (
            wording.bit_count(budget["bits"]),
            f"{budget['nmse_db']:.1f}",
            f"{budget['sgcs']:.3f}",
            f"{peer['sgcs']:.3f} ({peer['layers']})" if "sgcs" in (peer := budget["type2"] or {}) else "-",
            wording.bit_share(budget, "sgcs"),
        )
        for budget in metrics["budgets"]
    ]


def summary_table(metrics: Metrics) -> str:
    """Plain ASCII, for any terminal and any log."""
    rates = {
        name: f"{wording.SCHEMES[name]} {entry['sum_rate']['mean']:.2f}" for name, entry in metrics["baselines"].items()
    }
    extremes = [rates.pop(name) for name in ("perfect", "no_feedback") if name in rates]
    lines = [
        f"{metrics['name']} ({metrics['architecture']}): {wording.setting(metrics)}",
        "Rates are in bit/s/Hz, with 95% confidence intervals.",
        "",
        *_aligned(rate_table(metrics)),
        "",
        *_aligned(fidelity_table(metrics)),
        "",
        wording.headline(metrics),
        ", ".join(extremes),
        "With unlimited feedback: " + ", ".join(rates.values()),
    ]
    if metrics.get("proportional_fair"):
        lines.append(wording.fairness(metrics))
    if link := metrics["link"]["configured"]:
        lines.append(
            f"At a bit error rate of {link['bit_error_rate']:g} and a loss rate of {link['loss_rate']:g}: "
            f"{link['sum_rate']['mean']:.2f}, with {link['served']:.1%} of the users served"
        )
    if point := metrics["link"]["latent_error"]:
        lines.append(wording.latent_error(point))
    lines += [f"Warning: {warning}" for warning in metrics["warnings"]]
    # Names come from configs and files, and must not reach a terminal as control codes.
    return "\n".join("".join(char if char.isprintable() else "?" for char in line) for line in lines)


def _aligned(table: Table) -> list[str]:
    rows = [[cell.replace("±", "+-") for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
