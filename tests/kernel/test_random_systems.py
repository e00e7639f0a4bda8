"""The kernel against the Keras model, with random weights and random reports, for each instruction set."""

import math
from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist

import keras
import numpy as np
import pytest
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.config import load_config
from tf_edn.errors import InputError
from tf_edn.export.kernel_weights import kernel_weights
from tf_edn.models.build import build_parts
from tf_edn.models.codecs.nr.decoder import State
from tf_edn.models.codecs.nr.encoder import Arrival
from tf_edn.models.codecs.nr.frame import padded_edges
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import unpack
from tf_edn.runtime.shortlist import shortlist

binding = pytest.importorskip("tf_edn.kernel.binding", reason="the kernel is not built")

# The array's polarisations, rows and ports, the user's antennas, the band, and the base station's settings.
SYSTEMS = {
    "32 ports": (2, 2, 32, 2, Band.nr(52), {"rounds": 3, "inference_steps": 2}),
    "64 ports, 19 subbands": (2, 4, 64, 4, Band.nr(72, 4, 1), {"rounds": 1, "inference_steps": 1}),
    "odd sizes, no rounds": (1, 1, 19, 3, Band.nr(25, 8, 3), {"rounds": 0, "inference_steps": 3}),
    "more antennas than ports": (2, 1, 2, 3, Band(3, 1), {"rounds": 2, "inference_steps": 0, "selection_rounds": 0}),
}
SHORTLIST = 7


class Reference:
    def __init__(self, polarisations, rows, ports, antennas, band, settings):
        array = {"kind": "panel", "antennas": ports, "rows": rows, "polarisations": polarisations}
        settings |= {"hidden": 5, "nr.context_units": 11, "inverse_steps": 12, "shortlist": SHORTLIST}
        system = {"system.array": array, "system.user_antennas": antennas, "system.users": 3}
        config = load_config("nr-32", system | {f"structured.{name}": value for name, value in settings.items()})
        keras.utils.set_random_seed(0)
        self.model, self.band, self.rng = EDN(build_parts(config), config), band, np.random.default_rng(ports)
        self.slot(self.decode([bytes(4)], [32]), np.zeros(1), np.ones(1))
        for weight in self.model.trainable_weights:
            weight.assign_add(self.rng.normal(0, 0.2 / max(weight.shape[-2:]) ** 0.5, weight.shape))
        self.file = kernel_weights(self.model)

    def decode(self, reports, lengths):
        layout, fields = self.model.encoder.layout(), []
        for report, bits in zip(reports, lengths, strict=True):
            parts = np.split(np.unpackbits(np.frombuffer(report, np.uint8)), np.cumsum(layout.widths(bits)))[:-1]
            fields.append([int("".join(map(str, part)) or "0", 2) for part in parts])
        edges = padded_edges(tf.constant(self.band.edges))
        code = self.model.encoder.read(
            Arrival(tf.constant(fields), tf.constant(np.int32(lengths)[:, None]), edges, None)
        )
        return State(*(part[:, : self.band.subbands].numpy() for part in self.model.channel_decoder.state(code)))

    def slot(self, state, staleness, weights, per_antenna=False, outage=None):
        model, subbands = self.model, self.band.subbands
        weights, staleness = (tf.constant(np.tile(x, (subbands, 1)), tf.float32) for x in (weights, staleness))
        cell = Cell(tf.ones_like(weights), None, weights, per_antenna, staleness)
        belief = model.channel_decoder.belief(state, cell)
        beams = model.ascent(
            model.beamformer_decoder(None, belief, cell), belief, cell, steps=model.ascent.inference_steps
        )
        quantile = tf.constant(math.inf if outage is None else NormalDist().inv_cdf(outage))
        link = model.link(beams, belief, cell, np.float32(self.band.widths / self.band.samples)[:, None], quantile)
        return unpack(link.beams).conj().mT, *(part[0].numpy() for part in link[1:])

    def kernels(self):
        for instructions in ("avx512", "avx2"):
            try:
                yield binding.Kernel(self.file, self.band, instructions)
            except InputError as error:
                assert "instruction set" in str(error)
        yield binding.Kernel(self.file, self.band, "generic")

    def reports(self, gains, seed):
        """Random bits but for the gain, which is the first five."""
        rng = np.random.default_rng(seed)
        return [bytes([int(gain) << 3 | int(rng.integers(8))]) + rng.bytes(127) for gain in gains]


@pytest.fixture(scope="module", params=SYSTEMS)
def reference(request):
    return Reference(*SYSTEMS[request.param])


def assert_within_limits(precoder, per_antenna):
    antennas = (np.abs(precoder.astype(complex)) ** 2).sum(axis=(1, 3))
    assert antennas.sum(axis=1).max() <= 1
    assert not per_antenna or antennas.max() <= 1 / antennas.shape[1]


def test_reports_of_any_length_decode_alike(reference):
    lengths = [32, 33, 34, 35, 36, 37, 68, 219, 553, 1024]
    reports = reference.reports([0, 1, 31, *range(5, 26, 3)], seed=0)
    expected = unpack(reference.decode(reports, lengths).mean @ reference.model.channel_decoder.frame.to_ports)
    for kernel in reference.kernels():
        for report, bits, channel in zip(reports, lengths, expected, strict=True):
            found = kernel.channel(kernel.decode(report, bits))
            # A singular vector's phase is arbitrary, and rounding can turn it.
            covariance, right = (rows.conj().mT @ rows for rows in (found, channel))
            assert np.linalg.norm(covariance - right) <= 1e-3 * np.linalg.norm(right)


# Each user's gain field (12 is about 0 dB for each port, and 0 is too weak), its weight, and its staleness.
DROPS = {
    "plain": ([18, 17, 19], 1, 0),
    "one user": ([22], 1, 0.3),
    "weights and ages": ([16, 20, 18, 24, 14], [1, 0.1, 0.5, 0.03, 0.9], [0, 0.2, 0.5, 0.05, 0.95]),
    "every gain": ([1, 6, 12, 25, 31, 31], 1, 0),
    "all weak": ([1, 2, 3], 1, 0),
    "silent users": ([18, 0, 20, 19], [0, 5, 2, 1e-9], 0.1),
    "twins": ([20] * 4, 1, 0),
    "shortlisted": ([*range(10, 26), 0], np.geomspace(1, 0.1, 17), np.linspace(0, 0.5, 17)),
}


@pytest.mark.parametrize("drop", DROPS)
def test_a_slot_has_the_same_rates_and_keeps_its_limit(reference, drop):
    seed = list(DROPS).index(drop)
    gains, weights, staleness = (np.array(values) for values in np.broadcast_arrays(*DROPS[drop]))
    reports, lengths = reference.reports(gains, seed), [68 + 37 * (user % 4) for user in range(len(gains))]
    if drop == "twins":
        reports, lengths = reports[:2] * 2, lengths[:2] * 2
    state = reference.decode(reports, lengths)
    mean, stale = unpack(state.mean), staleness[:, None, None]
    error = state.variance.mean(axis=3) + stale * (np.abs(mean) ** 2).mean(axis=3)
    chosen = shortlist(mean * np.sqrt(1 - stale)[..., None], weights * (gains > 0), SHORTLIST, error)
    others = np.setdiff1d(range(len(gains)), chosen)
    inputs = State(*(part[chosen] for part in state)), staleness[chosen], weights[chosen]

    for per_antenna, outage in ((False, None), (True, 0.1)):
        beams, sinr, rates, rank = reference.slot(*inputs, per_antenna, outage)
        for kernel in reference.kernels():
            found = kernel.slot(list(map(kernel.decode, reports, lengths)), staleness, weights, per_antenna, outage)
            assert_within_limits(found[0], per_antenna)
            assert not any(part[:, others].any() for part in found[:2]) and not found[2][others].any()
            assert weights @ found[2] == pytest.approx(weights[chosen] @ rates, rel=0.001, abs=1e-5)
            assert found[2][chosen] == pytest.approx(rates, rel=0.002, abs=0.002)
            assert found[3][chosen].tolist() == rank.tolist()
            assert np.abs(np.log1p(found[1][:, chosen]) - np.log1p(sinr)).mean() < 0.002
            assert np.median(np.linalg.norm((found[0][:, chosen] - beams).reshape(len(beams), -1), axis=1)) < 0.003


@pytest.mark.parametrize("seed", range(3))
def test_no_mix_of_users_breaks_a_limit_or_gives_a_value_that_is_not_finite(reference, seed):
    rng = np.random.default_rng(seed)
    reports = [*reference.reports(rng.integers(0, 32, 12), seed), bytes(128), b"\xff" * 128]
    for kernel in reference.kernels():
        states = [None, *(kernel.decode(report, rng.integers(32, 1025)) for report in reports)]
        for users in (1, 2, 3, 5, 7, 8, 40, 256):
            chosen = [states[at] for at in rng.integers(len(states), size=users)]
            weights = rng.choice([0, 1e-300, 1e-7, 1, 1, 3, 1e300][: rng.integers(5, 8)], users)
            per_antenna, outage = rng.random() < 0.5, rng.choice([None, 1e-300, 0.5, 1 - 1e-12])
            precoder, sinr, rates, rank = kernel.slot(
                chosen, rng.choice([0, 0.3, 1], users), weights, per_antenna, outage
            )
            assert_within_limits(precoder, per_antenna)
            assert all(np.isfinite(part).all() and part.min() >= 0 for part in (sinr, rates))
            unsent = np.arange(sinr.shape[2]) >= rank[:, None]
            assert not sinr[:, unsent].any() and not precoder.mT[:, unsent].any()
            assert not rank[(weights == 0) | [state is None for state in chosen]].any()


def test_a_cut_or_damaged_weights_file_is_refused_or_harmless(reference):
    file, rng = reference.file, np.random.default_rng(0)
    for broken in (b"", file[:8], file[:12], file[:-4], file[:-1], file + bytes(4), file[1:], file[:-4] + b"\xff" * 4):
        with pytest.raises(InputError, match="damaged"):
            binding.Kernel(broken, reference.band)
    with pytest.raises(InputError, match="version"):
        binding.Kernel(file[:8] + b"\xff" + file[9:], reference.band)

    words = np.frombuffer(file, "<u4")
    sizes = [at + 1 for at in range(3, len(words) - 1) if words[at] == 1]
    for at in sizes:
        changed = words.copy()
        changed.view("<f4")[at] += rng.choice([-2, -1, 1, 9])
        try:
            kernel = binding.Kernel(changed.tobytes(), reference.band)
            states = [kernel.decode(reference.reports([20], 0)[0], 1024)] * 9
            assert_within_limits(kernel.slot(states)[0], False)
        except InputError as error:
            assert "damaged" in str(error) or "finite" in str(error)


def test_bad_arguments_are_refused_by_name(reference):
    kernel, other = (binding.Kernel(reference.file, reference.band) for _ in range(2))
    state = kernel.decode(b"\x90" * 4, 32)
    for cause, call in {
        "bytes to hold": lambda: kernel.decode(bytes(4), 33),
        "32 to 1024": lambda: kernel.decode(bytes(200), 1025),
        "1 to 256": lambda: kernel.slot([state] * 257),
        "this station": lambda: other.slot([state]),
        "come from": lambda: kernel.slot([b"report"]),
        "staleness": lambda: kernel.slot([state], [np.nan]),
        "weights": lambda: kernel.slot([state], None, [-1]),
        "shape": lambda: kernel.slot([state], None, [1, 1]),
        "outage": lambda: kernel.slot([state], outage=1),
        "19 subbands": lambda: binding.Kernel(reference.file, Band(20, 20)),
        "instruction set": lambda: binding.Kernel(reference.file, reference.band, "mmx"),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()


def test_threads_that_share_a_kernel_get_what_each_would_alone(reference):
    kernel = binding.Kernel(reference.file, reference.band)

    def serve(users):
        return kernel.slot([kernel.decode(report, 219) for report in reference.reports([20] * users, users)])[0]

    counts = [1, 9, 4, 2] * 2
    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, pool.map(serve, counts), map(serve, counts)))


def test_the_benchmarks_peer_is_regularised_zero_forcing(reference):
    ports = reference.model.config.system.ports
    channel = np.random.default_rng(0).normal(size=(reference.band.subbands, ports // 2, ports, 2)) @ [1, 1j]
    right = np.linalg.solve(channel @ channel.conj().mT + np.eye(ports // 2), channel)
    for kernel in reference.kernels():
        run, result = kernel.zero_forcer(channel)
        run()
        np.testing.assert_allclose(result(), right / np.linalg.norm(right, axis=2, keepdims=True), atol=1e-5)
