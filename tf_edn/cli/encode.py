"""tf-edn encode: from a file of channels to a file of reports."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from tf_edn import limits
from tf_edn.cli.data_options import add_reading_options
from tf_edn.cli.file_options import add_file_options, analog_matrices
from tf_edn.errors import InputError

if TYPE_CHECKING:
    from tf_edn.runtime.manifest import Manifest

_USERS_AT_ONCE = 4096


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, "CHANNELS", "a .npy, .npz, MATLAB or HDF5 file of users' channel estimates")
    parser.add_argument("--users", type=int, help="users in each drop; more than that fill further drops in order")
    parser.add_argument("--snr-db", type=float, help="scale the file as a whole to this SNR, not as in training")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from tf_edn.data.array_files import check_output
    from tf_edn.data.axes import Sizes
    from tf_edn.data.channel_file import read_channel_file
    from tf_edn.data.reports_file import ReportsFile, encoder_id
    from tf_edn.data.scaling import behind_analog, scaled
    from tf_edn.runtime import UserEquipment
    from tf_edn.runtime.bundle import Bundle

    check_output(args.out, args.overwrite)
    bundle = Bundle.open(args.bundle)
    manifest, user = bundle.manifest, UserEquipment.load(bundle)
    if args.users is not None and not (1 <= args.users <= limits.MAX_USERS and manifest.users in (None, args.users)):
        raise InputError(f"--users should be {manifest.users or f'from 1 to {limits.MAX_USERS}'}, got {args.users}")
    trained_users = manifest.users or manifest.config.get("system", {}).get("users")
    widths = tuple(dict.fromkeys((manifest.antennas, manifest.ports)))
    sizes = Sizes(args.users or trained_users, manifest.user_antennas, widths)
    file = read_channel_file(args.file, args.key, args.axes, bool(args.conjugate), args.offset, sizes)
    scale, scale_note = _scale(args, manifest, file.mean_gain)
    print(f"Read {args.file} with --axes {','.join(file.axes)}", *file.notes, scale_note, sep="\n")

    # Each stored drop fills whole drops of K. An empty place or an all-zero user sends no report.
    drops, stored, rx, tx = file.channels.shape
    users = args.users or _drop_size(manifest, trained_users, drops, stored)
    rows = np.where(file.gains > 0, np.arange(file.gains.size).reshape(drops, stored), -1)
    rows = np.pad(rows, ((0, 0), (0, -stored % users)), constant_values=-1).reshape(-1, users)
    analog = analog_matrices(args, manifest, len(rows))
    if analog is None and tx != manifest.ports:
        raise InputError(f"{args.file} has the channels of all {tx} antennas: give the analog matrix with --analog")

    reports: list[bytes | None] = []
    step = _USERS_AT_ONCE // users
    for start in range(0, len(rows), step):
        chosen = rows[start : start + step]
        channel = scaled(file.channels.reshape(-1, rx, tx)[chosen], scale)
        if analog is not None:
            channel = behind_analog(channel, analog[start : start + step, None])
        made = user.encode_batch(channel.reshape(-1, *user.channel_shape), args.bits)
        reports += [report if row >= 0 else None for report, row in zip(made, chosen.flat, strict=True)]
    bits = args.bits or user.default_bits
    ReportsFile.of(reports, users, bits, encoder_id(bundle)).write(args.out)

    sent = [len(report) for report in reports if report is not None]
    length = f"{bits} bits" if bits else f"{8 * np.mean(sent):.1f} bits on average"
    print(f"Wrote {len(sent):,} reports of {length} to {args.out}, as {len(rows):,} drops of {users} users")
    if len(sent) < rows.size:
        blocked = file.gains.size - len(sent)
        print(f"Marked as missing: {blocked:,} all-zero users and {rows.size - file.gains.size:,} empty places")


def _scale(args: argparse.Namespace, manifest: Manifest, mean_gain: float) -> tuple[float, str]:
    from tf_edn.data.scaling import choose_scale

    if args.snr_db is not None:
        if args.noise_power is not None or not abs(args.snr_db) <= 100:
            raise InputError("--snr-db should be from -100 to 100, and cannot go with --noise-power")
        return choose_scale(mean_gain, args.snr_db, None, None)
    # A model that was trained on simulated channels takes them noise-normalised.
    snr_db = manifest.config.get("system", {}).get("snr_db", 0.0)
    noise_power = 1.0 if args.noise_power is None and manifest.data_scale is None else args.noise_power
    return choose_scale(mean_gain, snr_db, noise_power, manifest.data_scale)


def _drop_size(manifest: Manifest, trained: int | None, drops: int, stored: int) -> int:
    is_pool = stored > (limits.MAX_USERS if drops > 1 else max(manifest.ports, trained or 0))
    return manifest.users or ((trained or manifest.ports) if is_pool else stored)
