"""A user's device on LiteRT alone: prints the report of each channel, in hexadecimal, one to a line."""

import argparse
import io
import sys
from collections.abc import Callable
from pathlib import Path

import bundle_io
import numpy as np
from ai_edge_litert.interpreter import Interpreter, OpResolverType

# From float32 pairs, [M, N, 2] or [F, M, N, 2], to the report's indices.
Encoder = Callable[[np.ndarray], list[int]]


def load_encoder(bundle: Path, manifest: bundle_io.Manifest, name: str) -> Encoder:
    """The encoder in the file `name`, once it has passed the bundle's test vectors on this runtime."""
    vectors = bundle_io.read_vectors(bundle, manifest)
    # Some releases of XNNPACK compute wrongly without a word, so it is used only where it can be checked.
    kernels = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES if vectors is None else OpResolverType.AUTO
    model = bundle_io.read_checked(bundle, name)
    run = Interpreter(model_content=model, num_threads=1, experimental_op_resolver_type=kernels).get_signature_runner()

    own = {key: np.array(values, np.int32) for key, values in manifest.get("band_inputs", {}).items()}

    def encode(pairs: np.ndarray, band: dict[str, np.ndarray] = own) -> list[int]:
        return run(channel=pairs[None].astype(np.float32), **band)["indices"][0].tolist()

    if vectors is not None:
        stored = np.load(io.BytesIO(vectors))
        cases = zip(stored["channel"], stored[f"{name}/indices"].tolist(), strict=True)
        band = {key: stored[key] for key in own}
        equal = [encode(pairs, band) == indices for pairs, indices in cases if indices[0] != bundle_io.NEAR_TIE]
        if sum(equal) < bundle_io.LEAST_EQUAL_REPORTS * len(equal):
            raise ValueError(
                f"{name} computes wrongly here, with {sum(equal)} of {len(equal)} test reports as stored: "
                "use another version of LiteRT"
            )
    return encode


def read_channels(path: Path, manifest: bundle_io.Manifest) -> np.ndarray:
    """float32 [users, M, N, 2], or [users, F, M, N, 2] in wideband."""
    band = manifest.get("band")
    shape = (*([band["samples"]] if band else []), manifest["user_antennas"], manifest["ports"])
    channels = np.load(path)
    if not isinstance(channels, np.ndarray):
        raise ValueError(f"{path} holds several arrays: save the channels alone, with numpy.save")
    channels = channels.astype(np.complex64)
    if channels.shape[1:] != shape or not np.isfinite(channels).all():
        sizes = ", ".join(map(str, shape))
        raise ValueError(f"channels must be finite, with shape [users, {sizes}]: got shape {channels.shape}")
    return np.stack([channels.real, channels.imag], -1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("channels", type=Path, help="a .npy file of noise-normalised channels [users, (F,) M, N]")
    parser.add_argument("--bits", type=int, help="bits on air (default: the bundle's)")
    parser.add_argument(
        "--edges", help="an NR bundle's subband edges in blocks, such as 0,8,16,24,25 (default: its own)"
    )
    parser.add_argument("--variant", help="float32, float16 or int8 (default: the bundle's first)")
    args = parser.parse_args()

    manifest = bundle_io.with_band_and_bits(bundle_io.read_manifest(args.bundle), args.edges, args.bits)
    budget = bundle_io.find_budget(manifest, args.bits)
    variants = manifest["device_encoders"]
    if not variants:
        raise ValueError("this bundle has no TFLite encoders: export it again with them")
    variant = args.variant or next(iter(variants))
    if variant not in variants:
        raise ValueError(f"the bundle's variants are {list(variants)}: got {variant}")
    encode = load_encoder(args.bundle, manifest, variants[variant]["files"][budget])
    for pairs in read_channels(args.channels, manifest):
        print(bundle_io.write_report(manifest, budget, encode(pairs)).hex())


if __name__ == "__main__":
    try:
        main()
    except (OSError, EOFError, ValueError) as error:
        sys.exit(f"error: {error}")
