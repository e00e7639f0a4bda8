"""`encode`, `precode` and `inspect` on the hand-built bundles."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.cli.main import main
from tf_edn.runtime import Band, BaseStation, UserEquipment


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, bundle, flags="", status=0):
        assert main([command, str(bundle), *flags.split()]) == status
        return capsys.readouterr()[status]

    return run


def direct(bundle, h, bits=None, analog=None):
    return BaseStation.load(bundle).decode_batch(UserEquipment.load(bundle).encode_batch(h, bits), bits, analog)


@pytest.mark.parametrize("suffix", ["npz", "mat", "npy"])
@pytest.mark.parametrize("entropy, bits", [(False, None), (False, 12), (True, None)])
def test_files_give_the_runtimes_precoders_at_the_recorded_scale(run, make_bundle, channels, suffix, entropy, bits):
    bundle = make_bundle(entropy, data_scale=2.0**40)
    np.save("h.npy", channels / 2**40)
    run("encode", bundle, f"h.npy --axes drop,user,rx,tx --out r.{suffix}" + f" --bits {bits}" * bool(bits))
    run("precode", bundle, f"r.{suffix} --out w.{suffix}")
    written = scipy.io.loadmat("w.mat") if suffix == "mat" else np.load(f"w.{suffix}")
    expected = direct(bundle, channels, bits)
    assert_array_equal(written if suffix == "npy" else written["precoder"], expected.precoder, strict=True)
    if suffix != "npy":
        assert_array_equal(written["channel"], expected.channel)


def test_a_pool_fills_drops_in_order_and_gaps_are_unserved(run, make_bundle, channels):
    bundle, pool = make_bundle(users=4), channels.reshape(-1, 2, 3)[:10].copy()
    pool[5] = 0
    np.save("h.npy", pool * 3)
    assert "1 all-zero users and 2 empty places" in run("encode", bundle, "h.npy --noise-power 9 --out r.npz")
    assert "3 of 12 users are not served" in run("precode", bundle, "r.npz --out w.npz")
    written = np.load("w.npz")
    assert np.flatnonzero(~written["served"]).tolist() == [5, 10, 11]
    assert_array_equal(written["precoder"][0], direct(bundle, channels[:1]).precoder[0])
    assert bytes(np.load("r.npz")["reports"][2, 1].tolist()) == UserEquipment.load(bundle).encode(pool[9])
    assert "36 bits: 3 drops of 4 users, 3 missing" in run("inspect", "r.npz")


def test_each_drops_analog_matrix_is_applied_at_both_ends(run, make_bundle):
    bundle, rng = make_bundle(beamforming="near-hybrid", users=4), np.random.default_rng(0)
    h, analog = (rng.uniform(-0.5, 0.5, (*shape, 2)) @ [1, 1j] for shape in ((6, 4, 2, 5), (6, 5, 3)))
    scipy.io.savemat("site.mat", {"H": h, "A": analog})
    assert "--analog" in run("encode", bundle, "site.mat --key H --out r.mat", status=1)
    assert "--analog-key" in run("encode", bundle, "site.mat --key H --analog site.mat --out r.mat", status=1)
    run("encode", bundle, "site.mat --key H --analog site.mat --analog-key A --out r.mat")
    assert "--analog" in run("precode", bundle, "r.mat --out w.npy", status=1)
    run("precode", bundle, "r.mat --analog site.mat --analog-key A --out w.npy")
    assert_allclose(np.load("w.npy"), direct(bundle, h @ analog[:, None], analog=analog).precoder, atol=1e-6)


def test_bad_reports_and_outputs_are_refused_and_nothing_is_written(run, make_bundle, channels, tmp_path):
    bundle = make_bundle(users=4)
    np.save("h.npy", channels)
    run("encode", bundle, "h.npy --out r.npz")
    good = dict(np.load("r.npz"))
    np.savez("newer.npz", **good | {"reports_version": 99})
    np.savez("short.npz", **good | {"reports": good["reports"][..., :4]})
    np.savez("wide.npz", **good | {"reports": good["reports"] + 256})
    np.save("faint.npy", channels * 1e-9)
    for command, model, flags, cause in [
        ("encode", bundle, "h.npy --out r.npz --bits 12", "--overwrite"),
        ("encode", bundle, "h.npy --out w.csv", "ends in .npy"),
        ("encode", bundle, "h.npy --out w.npy --bits 13", "budgets (12, 36)"),
        ("encode", bundle, "h.npy --out w.npy --users 5", "--users should be 4"),
        ("encode", bundle, "faint.npy --out w.npy", "--noise-power"),
        ("precode", make_bundle(entropy=True), "r.npz --out w.npy", "another codec"),
        ("precode", bundle, "r.npz --out w.npy --bits 12", "encoded with 36"),
        ("precode", bundle, "newer.npz --out w.npy", "version 99 is newer"),
        ("precode", bundle, "short.npz --out w.npy", "5 bytes"),
        ("precode", bundle, "wide.npz --out w.npy", "reports[0, 0, 0]"),
        ("precode", bundle, "h.npy --out w.npy", "no 'reports'"),
    ]:
        assert cause in run(command, model, flags, status=1)
    assert not list(tmp_path.glob("w.*"))
    assert_array_equal(np.load("r.npz")["reports"], good["reports"])


def test_inspect_describes_a_bundle(run, make_bundle):
    printed = run("inspect", make_bundle(crc=True, data_scale=2.5))
    assert "18, 47 bits, CRC included" in printed
    assert "data scale  2.5" in printed


@pytest.mark.parametrize("axes", ["user,rx,tx,subcarrier", "user,rx,tx,time"])
def test_a_pool_is_grouped_the_same_with_subcarriers_as_without(run, make_bundle, channels, axes):
    bundle, pool = make_bundle(config={"system": {"users": 4}}), channels.reshape(-1, 2, 3)
    np.save("one.npy", pool)
    np.save("two.npy", np.stack([pool, -pool], axis=-1))
    assert "6 drops of 4 users" in run("encode", bundle, "one.npy --axes user,rx,tx --out one.npz")
    assert "12 drops of 4 users" in run("encode", bundle, f"two.npy --axes {axes} --out two.npz")
    assert_array_equal(np.load("two.npz")["reports"][:6], np.load("one.npz")["reports"])


def test_encode_says_when_the_scale_is_the_bundles_and_records_it(run, make_bundle, channels):
    np.save("h.npy", channels)
    for scale, words in ((None, "divided by the noise amplitude"), (2.5, "multiplies it by 2.5")):
        bundle, flags = make_bundle(data_scale=scale, users=4), "h.npy --out r.npz --overwrite"
        assert words in run("encode", bundle, flags).partition("warning: ")[2]
        assert np.load("r.npz")["scale"] == (scale or 1)
        assert "warning" not in run("encode", bundle, f"{flags} --noise-power 4")
        assert np.load("r.npz")["scale"] == 0.5


def test_encode_names_the_order_of_ports_that_fits_the_bundles_panel(run):
    rng = np.random.default_rng(0)
    column, row, gain = np.exp(2j * np.pi * rng.random((3, 40, 2, 2, 1, 1)))
    h = gain * column[:, :1, :1] ** np.arange(8)[:, None] * row[:, :1, :1] ** np.arange(2)
    np.save("h.npy", h.transpose(0, 1, 3, 4, 2).reshape(40, 2, 32))
    axes, flags = "user,rx,(column=8 row=2 polarisation=2)", "h.npy --snr-db 15 --out r.npz --overwrite"
    assert axes in run("encode", "uma35", flags)
    assert "warning" not in run("encode", "uma35", f"{flags} --axes {axes.replace(' ', ',')}")


def test_a_bundle_that_cannot_schedule_refuses_weights_and_a_limit(run, make_bundle, channels):
    bundle = make_bundle(users=4)
    np.save("h.npy", channels)
    run("encode", bundle, "h.npy --out r.npz")
    assert "--weights" in run("precode", bundle, "r.npz --weights 1,2,3,4 --out w.npz", status=1)
    assert "--power-limit" in run("precode", bundle, "r.npz --power-limit per-antenna --out w.npz", status=1)
    run("precode", bundle, "r.npz --out w.npz")
    assert "rates" not in np.load("w.npz")


def test_reports_record_their_band_and_are_refused_on_another(run):
    h, band = np.random.default_rng(0).normal(size=(2, 25, 2, 64)).view(complex), Band.nr(25, 8, 3)
    np.save("h.npy", h)
    reading = "h.npy --axes user,subcarrier,rx,tx --noise-power 1 --bits 70"
    assert "--band 25" in run("encode", "nr-32", f"{reading} --out r.mat", status=1)
    assert "--band" in run("encode", "uma-wideband", f"{reading} --band 25 --out r.mat", status=1)
    for out in ("r.mat", "r.npy"):
        run("encode", "nr-32", f"{reading} --band 25:8:3 --out {out}")
    assert "edges=(0, 5, 13, 21, 25)" in run("inspect", "r.mat")
    assert "encoded for Band" in run("precode", "nr-32", "r.mat --band 25:8 --out w.npy", status=1)
    assert "give --bits and --band" in run("precode", "nr-32", "r.npy --bits 70 --out w.npy", status=1)
    reports = UserEquipment.load("nr-32", band=band).encode_batch(h, 70)
    for given in ("r.mat", "r.npy --bits 70 --band 25:8:3"):
        run("precode", "nr-32", f"{given} --out w.npy --overwrite")
        assert_allclose(np.load("w.npy")[0], BaseStation.load("nr-32", band=band).precode(reports, 70), atol=1e-6)
