import json
import shutil

import numpy as np
import pytest

from tf_edn.runtime import BaseStation, InputError, UserEquipment, bundle, pretrained_names
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.checksums import write_checksums


def edit_manifest(folder, **entries):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))
    write_checksums(folder)


def test_a_manifest_reads_back_as_it_was_written(make_bundle):
    analog = np.arange(15).reshape(5, 3) * (1 - 2j)
    folder = make_bundle(beamforming="far-hybrid", analog=analog, data_scale=1e12, training={"a": np.float32(0.5)})
    manifest = Bundle.open(folder).manifest
    np.testing.assert_array_equal(manifest.analog, analog)
    assert (manifest.data_scale, manifest.training, manifest.budgets) == (1e12, {"a": 0.5}, (12, 36))


@pytest.mark.parametrize("name", ["station.onnx", "encoder1.onnx", "manifest.json", "SHA256SUMS"])
@pytest.mark.parametrize("harm", ["cut", "halved", "altered", "removed"])
def test_harm_to_any_file_is_refused(make_bundle, name, harm):
    path = make_bundle() / name
    content = path.read_bytes()
    path.unlink()
    if harm != "removed":
        altered = content[:40] + bytes([content[40] ^ 1]) + content[41:]
        path.write_bytes({"cut": content[:-1], "halved": content[: len(content) // 2], "altered": altered}[harm])
    with pytest.raises(InputError, match=f"checksum|{name}"):
        BaseStation.load(path.parent)


def test_a_newer_format_is_refused_whatever_else_it_holds(tmp_path):
    (tmp_path / "manifest.json").write_text('{"version": 99}')
    with pytest.raises(InputError, match="version 99 is newer.*upgrade"):
        UserEquipment.load(tmp_path)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"ports": 10**9}, "ports must be"),
        ({"layout": {"coding": "fixed", "fields": [[40], [3]], "default": 0}}, "width"),
        ({"layout": {"coding": "fixed", "fields": [[3], [3]], "default": 2}}, "default"),
        ({"layout": {"coding": "range", "frequencies": [[0, 1]]}}, "least count"),
        ({"layout": {"coding": "huffman"}}, "coding"),
        ({"layout": 3}, "damaged"),
        ({"encoders": ["encoder1.onnx"]}, "each budget"),
        ({"base_station": "manifest.json"}, "cannot load"),
    ],
)
def test_an_unsound_manifest_is_refused(make_bundle, entries, cause):
    folder = make_bundle()
    edit_manifest(folder, **entries)
    with pytest.raises(InputError, match=cause):
        BaseStation.load(folder)


def test_file_names_cannot_leave_the_bundle(make_bundle):
    folder, outside = make_bundle(), make_bundle() / "station.onnx"
    for name in (str(outside), f"../{outside.parent.name}/station.onnx", "link.onnx"):
        if name == "link.onnx":
            (folder / name).symlink_to(outside)
        edit_manifest(folder, base_station=name)
        with pytest.raises(InputError, match="not a file name inside"):
            BaseStation.load(folder)


def test_an_encoder_that_is_replaced_before_its_first_use_is_refused(make_bundle, channels):
    folder = make_bundle()
    user = UserEquipment.load(folder)
    shutil.copy(folder / "encoder3.onnx", folder / "encoder1.onnx")
    assert len(user.encode(channels[0, 0], 36)) == 5
    with pytest.raises(InputError, match="changed after"):
        user.encode(channels[0, 0], 12)


def test_a_bundle_is_found_by_its_run_or_its_pretrained_name(make_bundle, tmp_path, monkeypatch):
    shutil.copytree(make_bundle(crc=True), tmp_path / "shelf" / "toy")
    shutil.copytree(make_bundle(), tmp_path / "run" / "bundle")
    monkeypatch.setattr(bundle, "PRETRAINED", tmp_path / "shelf")
    monkeypatch.chdir(tmp_path)
    assert pretrained_names() == ("toy",)
    assert UserEquipment.load("toy").budgets == (18, 47)
    assert UserEquipment.load("run").budgets == (12, 36)
    with pytest.raises(InputError, match=r"no bundle at tyo.*\(toy\)"):
        UserEquipment.load("tyo")
    (tmp_path / "toy").mkdir()
    with pytest.raises(InputError, match="toy is not a bundle.*pretrained one is at"):
        UserEquipment.load("toy")
