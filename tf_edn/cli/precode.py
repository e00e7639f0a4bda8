"""tf-edn precode: from a file of reports to a file of precoders."""

import argparse

from tf_edn.cli.file_options import add_file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, "REPORTS", "a file of reports, as 'tf-edn encode' writes")
    parser.add_argument(
        "--weights", metavar="LIST_OR_FILE", help="users' weights: 1,2,0.5, or a file of [drops,] users"
    )
    parser.add_argument("--weights-key", metavar="KEY", help="their variable, if that file has several")
    parser.add_argument("--power-limit", choices=("total", "per-antenna"), default="total", help="(default: total)")


def run(args: argparse.Namespace) -> None:
    from tf_edn.data.array_files import check_output, write_arrays
    from tf_edn.data.reports import precode_file
    from tf_edn.runtime.bundle import Bundle

    check_output(args.out, args.overwrite)
    bundle, analog = Bundle.open(args.bundle), (args.analog, args.analog_key)
    results = precode_file(
        bundle, args.file, analog, args.bits, args.weights, args.weights_key, args.power_limit, args.band
    )
    write_arrays(args.out, results)

    shape, served = list(results["precoder"].shape), results["served"]
    print(f"Wrote precoders {shape} [drops, {'subbands, ' * (len(shape) == 5)}users, tx, streams] to {args.out}")
    if "rates" in results:
        print(f"Expected sum rate: {results['rates'].sum(-1).mean():.2f} bit/s/Hz")
    if unserved := (~served).sum():
        print(f"{unserved:,} of {served.size:,} users are not served: their reports are missing or damaged")
