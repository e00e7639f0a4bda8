"""A user's device on LiteRT alone: prints the report of each channel, in hexadecimal, one to a line."""

import argparse
import sys
from pathlib import Path

import bundle_io
import numpy as np
from ai_edge_litert.interpreter import Interpreter


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("channels", type=Path, help="a .npy file of noise-normalised complex channels [users, M, N]")
    parser.add_argument("--bits", type=int, help="bits on air (default: the bundle's)")
    parser.add_argument("--variant", default="float32", help="float32, float16 or int8")
    args = parser.parse_args()

    manifest = bundle_io.read_manifest(args.bundle)
    budget = bundle_io.find_budget(manifest, args.bits)
    if args.variant not in manifest["device_encoders"]:
        raise ValueError(f"the bundle's variants are {list(manifest['device_encoders'])}: got {args.variant}")
    model = bundle_io.read_checked(args.bundle, manifest["device_encoders"][args.variant]["files"][budget])
    encode = Interpreter(model_content=model, num_threads=1).get_signature_runner()

    channels = np.load(args.channels).astype(np.complex64)
    rx, tx = manifest["user_antennas"], manifest["ports"]
    if channels.shape[1:] != (rx, tx) or not np.isfinite(channels).all():
        raise ValueError(f"channels must be finite, with shape [users, {rx}, {tx}]: got shape {channels.shape}")
    for h in channels:
        indices = encode(channel=np.stack([h.real, h.imag], -1)[None])["indices"][0]
        print(bundle_io.write_report(manifest, budget, indices.tolist()).hex())


if __name__ == "__main__":
    try:
        main()
    except (OSError, EOFError, ValueError) as error:
        sys.exit(f"error: {error}")
