"""`tf-edn benchmark`: a bundle's latency and throughput beside the classical peers."""

import argparse
import dataclasses

from tf_edn.cli.data_options import add_data_options, data_options
from tf_edn.experiments.benchmark.options import CLOCKS, PARTS, Plan, Row, format_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", help="a run, a bundle's folder or a pretrained name")
    add("--parts", nargs="+", choices=PARTS, help="what to measure (default: latency, training, and one more)")
    add("--against", nargs="+", metavar="BUNDLE", help="other bundles to time on the same drops")
    add("--bits", type=int, help="bits on air (default: the bundle's)")
    add("--drops", type=int, help="drops in the batch (default: 256, over the subbands in wideband)")
    add("--seconds", type=float, help="the time spent on each figure (default: 1)")
    add("--threads", type=int, help="for onnxruntime and for NumPy's BLAS (default: 1)")
    add("--clock", choices=CLOCKS, help="cpu leaves out the waits on a busy machine (default: wall)")
    add("--users", type=int, nargs="+", metavar="K", help="for growth (default: 4 16 64)")
    add("--antennas", type=int, nargs="+", metavar="N", help="for growth (default: 32 64 256)")
    add("--bands", type=_band, nargs="+", metavar="F:S", help="for subbands (default: 52:13 104:26 273:39)")
    add("--blocks", type=int, nargs="+", metavar="F", help="NR carriers for slot (default: 52 273)")
    add("--out", metavar="FILE", help="also write the figures as JSON")
    add("--plot", metavar="FILE", help="plot rate against time as SVG, PNG or PDF, which adds the part tradeoff")
    add("--overwrite", action="store_true", help="replace --out and --plot")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.experiments.benchmark.run import benchmark

    given = {field.name: getattr(args, field.name) for field in dataclasses.fields(Plan)}
    plan = Plan(**{name: value for name, value in given.items() if value is not None})
    benchmark(
        args.bundle, plan, out=args.out, plot=args.plot, overwrite=args.overwrite, on_part=_print, **data_options(args)
    )


def _print(part: str, rows: list[Row]) -> None:
    print(f"{PARTS[part]}\n{format_table(rows)}\n", flush=True)


def _band(text: str) -> tuple[int, int]:
    samples, _, subbands = text.partition(":")
    if not (samples.isdecimal() and subbands.isdecimal()):
        raise argparse.ArgumentTypeError(f"a band is samples:subbands, such as 52:13: got {text!r}")
    return int(samples), int(subbands)
