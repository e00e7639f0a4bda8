"""tf-edn precode: from a file of reports to a file of precoders."""

import argparse

from tf_edn.cli.file_options import add_file_options, analog_matrices
from tf_edn.errors import InputError

_DROPS_AT_ONCE = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, "REPORTS", "a file of reports, as 'tf-edn encode' writes")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from tf_edn.data.array_files import check_output, write_arrays
    from tf_edn.data.formats.variable import check_loaded_size
    from tf_edn.data.reports_file import ReportsFile, encoder_id
    from tf_edn.runtime import BaseStation
    from tf_edn.runtime.bundle import Bundle

    check_output(args.out, args.overwrite)
    bundle = Bundle.open(args.bundle)
    station, file = BaseStation.load(bundle), ReportsFile.read(args.file)
    if file.encoder not in (None, encoder_id(bundle)):
        raise InputError(
            f"{args.file} was encoded with another bundle than {args.bundle}: use that one, or encode again"
        )
    (drops, users, width), (rx, tx) = file.table.shape, station.channel_shape
    bits = _bits(args.bits, file.bits, station.budgets, width)
    analog = analog_matrices(args, bundle.manifest, drops)
    if analog is None and bundle.manifest.hybrid:
        raise InputError("this bundle needs each drop's analog matrix: give it with --analog")

    check_loaded_size(2 * 8 * drops * users * rx * tx, "divide the reports between several files")
    results = {
        "precoder": np.empty((drops, users, tx, rx), np.complex64),
        "channel": np.empty((drops, users, rx, tx), np.complex64),
        "served": np.empty((drops, users), bool),
    }
    for start in range(0, drops, _DROPS_AT_ONCE):
        chosen = slice(start, start + _DROPS_AT_ONCE)
        decoded = station.decode_batch(file.reports(chosen), bits, None if analog is None else analog[chosen])
        for name, result in results.items():
            result[chosen] = getattr(decoded, name)
    write_arrays(args.out, results)
    print(f"Wrote precoders {[drops, users, tx, rx]} [drops, users, tx, streams] to {args.out}")
    if unserved := np.sum(~results["served"]):
        print(f"{unserved:,} of {drops * users:,} users are not served: their reports are missing or damaged")


def _bits(asked: int | None, recorded: int | None, budgets: tuple[int, ...], width: int) -> int | None:
    """A bare array of reports does not record its budget, but its width may leave only one."""
    if recorded is not None and asked not in (None, recorded):
        raise InputError(f"--bits is {asked}, but the reports were encoded with {recorded}")
    if asked is not None or recorded is not None or not budgets:
        return recorded if asked is None else asked
    fitting = [bits for bits in budgets if -(-bits // 8) == width]
    if len(fitting) != 1:
        raise InputError(f"reports of {width} bytes do not settle the budget: give --bits, one of {list(budgets)}")
    return fitting[0]
