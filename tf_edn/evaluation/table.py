"""The short table that the commands print."""

from tf_edn.evaluation import wording
from tf_edn.evaluation.metrics import Metrics

BUDGET_COLUMNS = ("Bits", "Sum rate", "Type II (bits)", "Gain", "Type II needs", "NMSE dB", "SGCS")


def budget_rows(metrics: Metrics) -> list[tuple[str, ...]]:
    """One row of `BUDGET_COLUMNS` for each budget."""
    return [
        (
            wording.bit_count(budget["bits"]),
            wording.plus_minus(budget["sum_rate"]),
            f"{peer['sum_rate']['mean']:.2f} ({peer['bits']})" if (peer := budget["type2"]) else "-",
            wording.relative_gain(budget),
            f"{wording.type2_needs(metrics, budget)} bits",
            f"{budget['nmse_db']:.1f}",
            f"{budget['sgcs']:.3f}",
        )
        for budget in metrics["budgets"]
    ]


def summary_table(metrics: Metrics) -> str:
    """Plain ASCII, for any terminal and any log."""
    rows = [BUDGET_COLUMNS, *([cell.replace("±", "+-") for cell in row] for row in budget_rows(metrics))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rates = {
        name: f"{wording.SCHEMES[name]} {entry['sum_rate']['mean']:.2f}" for name, entry in metrics["baselines"].items()
    }
    extremes = [rates.pop(name) for name in ("perfect", "no_feedback") if name in rates]
    lines = [
        f"{metrics['name']} ({metrics['architecture']}): {wording.setting(metrics)}",
        "Rates are in bit/s/Hz, with 95% confidence intervals.",
        "",
        *("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows),
        "",
        ", ".join(extremes),
        "With unlimited feedback: " + ", ".join(rates.values()),
    ]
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
