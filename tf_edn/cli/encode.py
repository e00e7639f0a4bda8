"""tf-edn encode: from a file of channels to a file of reports."""

import argparse

from tf_edn.cli.data_options import add_reading_options, reading_options
from tf_edn.cli.file_options import add_file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, "CHANNELS", "a file or folder of users' channel estimates")
    parser.add_argument("--users", type=int, help="users in each drop; more than that fill further drops in order")
    parser.add_argument("--snr-db", type=float, help="scale the file as a whole to this SNR, not as in training")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.data.array_files import check_output
    from tf_edn.data.reports import MISSING, encode_file
    from tf_edn.runtime.bundle import Bundle

    check_output(args.out, args.overwrite)
    bundle, analog = Bundle.open(args.bundle), (args.analog, args.analog_key)
    file, blocked = encode_file(
        bundle, args.file, reading_options(args), analog, args.bits, args.users, args.snr_db, args.band
    )
    file.write(args.out)

    table, bits = file.table, file.bits
    drops, users, _ = table.shape
    missing = int((table[..., 0] == MISSING).sum())
    sent = drops * users - missing
    length = f"{bits} bits" if bits else f"{8 * (table >= 0).sum() / sent:.1f} bits on average"
    print(f"Wrote {sent:,} reports of {length} to {args.out}, as {drops:,} drops of {users} users")
    if missing:
        print(f"Marked as missing: {blocked:,} all-zero users and {missing - blocked:,} empty places")
