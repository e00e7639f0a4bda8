"""A base station on onnxruntime alone: one drop's reports in, its precoder out."""

import argparse
import sys
from pathlib import Path

import bundle_io
import numpy as np
import onnxruntime


def analog_pairs(manifest: bundle_io.Manifest, path: Path | None) -> np.ndarray:
    """float32 [antennas, N, 2]."""
    if path is None:
        if manifest["analog"] is None:
            raise ValueError("this bundle needs the drop's analog matrix: give --analog")
        return np.array(manifest["analog"], np.float32)
    analog, shape = np.load(path).astype(np.complex64), (manifest["antennas"], manifest["ports"])
    if analog.shape != shape or not np.isfinite(analog).all():
        raise ValueError(f"the analog matrix must be finite, with shape {shape}: got shape {analog.shape}")
    return np.stack([analog.real, analog.imag], -1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("reports", type=Path, help="one report a line in hexadecimal, or - for a missing one")
    parser.add_argument("out", type=Path, help="a new .npy file for the precoder, complex64 [K, N, M]")
    parser.add_argument("--bits", type=int, help="bits on air (default: the bundle's)")
    parser.add_argument("--analog", type=Path, help="a .npy file of the complex analog matrix [antennas, N]")
    args = parser.parse_args()

    manifest = bundle_io.read_manifest(args.bundle)
    budget = bundle_io.find_budget(manifest, args.bits)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    model = bundle_io.read_checked(args.bundle, manifest["base_station"])
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    inputs = {entry.name: entry.shape for entry in session.get_inputs()}

    lines = args.reports.read_text().split()
    if not lines or manifest["users"] not in (None, len(lines)):
        raise ValueError(f"the bundle takes {manifest['users'] or 'one or more'} reports: got {len(lines)}")
    indices = np.zeros((len(lines), inputs["indices"][-1]), np.int32)
    served = np.zeros(len(lines), np.float32)
    for user, line in enumerate(lines):
        row = None if line == "-" else bundle_io.read_report(manifest, budget, bytes.fromhex(line))
        if row is not None:
            indices[user, : len(row)], served[user] = row, 1

    feed = {"indices": indices, "budget": np.full(len(lines), budget, np.int32), "served": served}
    if manifest["beamforming"] != "digital":
        feed["analog"] = analog_pairs(manifest, args.analog)
    elif args.analog is not None:
        raise ValueError("this bundle is for a fully digital array, so leave --analog out")
    (pairs,) = session.run(["precoder"], {name: feed[name][None] for name in inputs})
    precoder = pairs[0].view(np.complex64)[..., 0]
    precoder[served == 0] = 0
    with args.out.open("xb") as file:
        np.save(file, precoder)
    print("served:", *served.astype(int))


if __name__ == "__main__":
    try:
        main()
    except (OSError, EOFError, ValueError) as error:
        sys.exit(f"error: {error}")
