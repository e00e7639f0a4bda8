"""A base station on onnxruntime alone: one drop's reports in, its precoder out."""

import argparse
import io
import sys
from pathlib import Path

import bundle_io
import numpy as np
import onnxruntime

Arrays = dict[str, np.ndarray]


def choose_graph(manifest: bundle_io.Manifest, schedules: bool, power_limit: str) -> str:
    """The file that honours all that is asked. `schedules` says whether that includes weights or rates."""
    if not schedules and power_limit == "total":
        return manifest["base_station"]
    schedulers = manifest.get("schedulers", {})
    if not schedulers:
        raise ValueError("this bundle does not schedule, so it cannot honour --weights, --power-limit or --rates")
    if power_limit not in schedulers:
        raise ValueError(f"the bundle's power limits are {list(schedulers)}: got {power_limit}")
    return schedulers[power_limit]


def load_graph(bundle: Path, manifest: bundle_io.Manifest, name: str) -> onnxruntime.InferenceSession:
    """The graph in the file `name`, once it has passed the bundle's test vectors on this runtime."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3  # old releases warn of each constant that they fold away
    session = onnxruntime.InferenceSession(bundle_io.read_checked(bundle, name), options, ["CPUExecutionProvider"])
    if (vectors := bundle_io.read_vectors(bundle, manifest)) is not None:
        stored = dict(np.load(io.BytesIO(vectors)))
        for output, values in run(session, stored).items():
            if (expected := stored.get(f"{name}/{output}")) is not None:
                rows = (part.reshape(len(part), -1).astype(float) for part in (values - expected, expected))
                error, size = (np.linalg.norm(part, axis=1) for part in rows)
                if not np.median(error / np.maximum(size, 1e-6)) < bundle_io.EQUAL_OUTPUT:
                    raise ValueError(f"{name} computes its {output} wrongly here: use another version of onnxruntime")
    return session


def run(session: onnxruntime.InferenceSession, feed: Arrays) -> Arrays:
    results = session.run(None, {entry.name: feed[entry.name] for entry in session.get_inputs()})
    return {entry.name: values for entry, values in zip(session.get_outputs(), results, strict=True)}


def report_inputs(manifest: bundle_io.Manifest, budget: int, reports: list[bytes | None]) -> Arrays:
    """`indices` [K, fields], `budget` [K] and `served` [K]."""
    if not reports or manifest["users"] not in (None, len(reports)):
        raise ValueError(f"the bundle takes {manifest['users'] or 'one or more'} reports: got {len(reports)}")
    layout = manifest["layout"]
    fields = max(map(len, layout["fields"])) if layout["coding"] == "fixed" else len(layout["frequencies"])
    indices, served = np.zeros((len(reports), fields), np.int32), np.zeros(len(reports), np.float32)
    for user, report in enumerate(reports):
        row = None if report is None else bundle_io.read_report(manifest, budget, report)
        if row is not None:
            indices[user, : len(row)], served[user] = row, 1
    return {"indices": indices, "budget": np.full(len(reports), budget, np.int32), "served": served}


def slot_inputs(manifest: bundle_io.Manifest, decoder: onnxruntime.InferenceSession, feed: Arrays) -> Arrays:
    """An NR bundle decodes each report alone. These are fresh ones, and the rates are to be means."""
    band = {key: np.array(values, np.int32) for key, values in manifest["band_inputs"].items()}
    states = [run(decoder, band | {"fields": fields[None]}) for fields in feed["indices"]]
    shares = np.diff(manifest["band"]["edges"]) / manifest["band"]["samples"]
    joined = {key: np.concatenate([state[key][:, : len(shares)] for state in states]) for key in states[0]}
    rest = {"weights": feed["weights"], "staleness": 0 * feed["weights"], "shares": [shares], "quantile": [np.inf]}
    return joined | {key: np.array(values, np.float32) for key, values in rest.items()}


def relative_weights(text: str | None, served: np.ndarray) -> np.ndarray:
    """float32 [K], with 1 for the heaviest served user."""
    weights = np.ones(len(served)) if text is None else np.array(text.split(","), float)
    if weights.shape != served.shape or not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError(f"--weights must be {len(served)} finite numbers of at least 0, between commas: got {text}")
    weights *= served
    return (weights / (weights.max() or 1)).astype(np.float32)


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
    parser.add_argument("out", type=Path, help="a new .npy file for the precoder, complex64 [(S,) K, N, M]")
    parser.add_argument("--bits", type=int, help="bits on air (default: the bundle's)")
    parser.add_argument(
        "--edges", help="an NR bundle's subband edges in blocks, such as 0,8,16,24,25 (default: its own)"
    )
    parser.add_argument("--analog", type=Path, help="a .npy file of the complex analog matrix [antennas, N]")
    parser.add_argument("--weights", help="each user's weight in the sum rate, such as 1,2,0.5")
    parser.add_argument("--power-limit", default="total", help="total or per-antenna (default: total)")
    parser.add_argument("--rates", action="store_true", help="also print each user's expected rate in bit/s/Hz")
    args = parser.parse_args()

    manifest = bundle_io.with_band_and_bits(bundle_io.read_manifest(args.bundle), args.edges, args.bits)
    if manifest["base_station"] is None:
        raise ValueError("this bundle holds only the user's end")
    budget = bundle_io.find_budget(manifest, args.bits)
    name = choose_graph(manifest, args.weights is not None or args.rates, args.power_limit)
    feed = report_inputs(manifest, budget, bundle_io.parse_reports(args.reports.read_bytes()))
    feed["weights"] = relative_weights(args.weights, feed["served"])
    if manifest["beamforming"] != "digital":
        feed["analog"] = analog_pairs(manifest, args.analog)
    elif args.analog is not None:
        raise ValueError("this bundle is for a fully digital array, so leave --analog out")

    graph = load_graph(args.bundle, manifest, name)
    if manifest.get("decoder"):
        slot = run(graph, slot_inputs(manifest, load_graph(args.bundle, manifest, manifest["decoder"]), feed))
        outputs = {key: value[None] for key, value in slot.items()}
    else:
        outputs = run(graph, {key: value[None] for key, value in feed.items()})
    precoder, active = outputs["precoder"][0].view(np.complex64)[..., 0], feed["weights"] > 0
    precoder[..., ~active, :, :] = 0
    with args.out.open("xb") as file:
        np.save(file, precoder)
    print("served:", *feed["served"].astype(int))
    if args.rates:
        print("rates:", *(f"{rate:.3f}" for rate in np.where(active, outputs["rates"][0], 0)))


if __name__ == "__main__":
    try:
        main()
    except (OSError, EOFError, ValueError) as error:
        sys.exit(f"error: {error}")
