"""The runtime, the kit's Python and the kit's C are three implementations of one format."""

import ctypes
import json
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import EntropyLayout, FixedLayout

KIT = Path(__file__).parents[2] / "export"
VECTORS = json.loads((KIT / "vectors.json").read_text())


def runtime(manifest):
    entry = manifest["layout"]
    layout = FixedLayout(entry["fields"], 0) if "fields" in entry else EntropyLayout(entry["frequencies"])
    codec = ReportCodec(layout, manifest["crc"])

    def read(report):
        indices, intact = codec.read([report], 0)
        return indices[0].tolist() if intact is None else None

    return lambda indices: codec.write(np.array([indices]), 0)[0], read


def kit_python(_):
    kit = runpy.run_path(KIT / "bundle_io.py")
    return lambda manifest: (
        lambda indices: kit["write_report"](manifest, 0, indices),
        lambda report: kit["read_report"](manifest, 0, report),
    )


def kit_c(folder):
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, KIT / "reports.c", "-o", folder / "reports.so"], check=True)
    library = ctypes.CDLL(str(folder / "reports.so"))

    def array(values, kind=ctypes.c_int32):
        return (kind * len(values))(*values)

    def implementation(manifest):
        layout = manifest["layout"]
        if "fields" in layout:
            tables, room = [array(layout["fields"][0])], 130
        else:
            sizes = [len(table) for table in layout["frequencies"]]
            tables = [array(sum(layout["frequencies"], []), ctypes.c_uint64), array(sizes)]
            room = 25 * len(sizes) // 8 + 12
        shared = (*tables, len(tables[-1]), manifest["crc"])

        def write(indices):
            report = ctypes.create_string_buffer(b"\xaa" * (room + 16))
            length = library[f"edn_write_{layout['coding']}"](array(indices), *shared, report)
            assert report.raw[room:-1] == b"\xaa" * 16
            if length < 0:
                assert set(report.raw[:-1]) == {0xAA}
                raise ValueError("index out of range")
            return report.raw[:length]

        def read(report):
            indices = array([0] * len(tables[-1]))
            intact = library[f"edn_read_{layout['coding']}"](report, len(report), *shared, indices)
            return list(indices) if intact == 1 else None

        return write, read

    return implementation


@pytest.fixture(scope="module", params=[kit_python, kit_c])
def kit(request, tmp_path_factory):
    return request.param(tmp_path_factory.mktemp("kit"))


def test_the_kit_and_the_runtime_pass_the_published_vectors(kit):
    for vector in VECTORS:
        for write, read in (kit(vector), runtime(vector)):
            assert read(bytes.fromhex(vector["report"])) == vector["indices"], vector["about"]
            if vector["indices"] is not None:
                assert write(vector["indices"]).hex() == vector["report"], vector["about"]


@pytest.mark.parametrize(
    "layout", [{"coding": "fixed", "fields": [[2, 0, 3]]}, {"coding": "range", "frequencies": [[1] * 4, [1], [1] * 8]}]
)
def test_an_index_outside_its_field_is_refused(kit, layout):
    for write, read in (implementation({"layout": layout, "crc": False}) for implementation in (kit, runtime)):
        assert read(write(np.int32([3, 0, 7]))) == [3, 0, 7]
        for indices in ([4, 0, 0], [0, 1, 0], [0, 0, 8], [0, 0, -1], [-1, 0, 0]):
            with pytest.raises(ValueError, match="index"):
                write(indices)


@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize("coding", ["fixed", "range"])
def test_the_kit_and_the_runtime_agree_on_random_layouts_and_on_noise(kit, coding, crc):
    rng = np.random.default_rng(0)
    for _ in range(40):
        count = rng.integers(1, 33)
        if coding == "fixed":
            widths = [1, *rng.integers(0, 32, count - 1).tolist()]
            layout, sizes = {"fields": [widths]}, [2**width for width in widths]
        else:
            sizes, skew = rng.integers(1, 10, count), rng.uniform(0, 35)
            layout = {"frequencies": [(2 ** rng.uniform(0, skew, size)).astype(int).tolist() for size in sizes]}
        manifest = {"layout": {"coding": coding, **layout}, "crc": crc}
        (write, read), (our_write, our_read) = kit(manifest), runtime(manifest)
        for indices in rng.integers(0, sizes, (8, count)).tolist():
            report = our_write(indices)
            assert write(indices) == report and read(report) == indices
            noise = rng.bytes(len(report))
            assert read(noise) == our_read(noise)
