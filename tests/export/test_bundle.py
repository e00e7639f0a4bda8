import json
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from ai_edge_litert import schema_py_generated as tflite

import tf_edn
from tf_edn.data import ChannelSet
from tf_edn.export import bundle, device_table, export_bundle
from tf_edn.export.parity import ParityError
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.runners import onnx_runner, saved_model_runners, tflite_runner
from tf_edn.training import load_model


@pytest.fixture
def exported(each_run):
    return Bundle.open(each_run / "bundle")


def test_the_formats_agree_on_new_channels_and_another_batch_size(exported):
    manifest = exported.manifest
    channels = {"channel": 4 * np.random.default_rng(0).standard_normal((33, *manifest.channel_shape, 2), np.float32)}
    indices = onnx_runner(exported.path / manifest.encoders[-1])(channels)["indices"]
    on_device = tflite_runner(exported.path / manifest.device_encoders["float32"].files[-1])(channels)["indices"]
    assert (indices == on_device).all(axis=1).mean() > 0.9 and len(np.unique(indices, axis=0)) > 1

    feeds = {
        "indices": indices.reshape(11, 3, -1),
        "budget": np.full((11, 3), len(manifest.encoders) - 1, np.int32),
        "served": np.ones((11, 3), np.float32),
    }
    ours = onnx_runner(exported.path / manifest.base_station)(feeds)
    theirs = saved_model_runners(exported.path / manifest.saved_model)["serving_default"](feeds)
    assert ours["precoder"].shape[-4:] == (3, 8, manifest.user_antennas, 2)
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], atol=5e-4)


def test_the_saved_model_names_no_custom_gradient_for_its_loader_to_warn_of(exported):
    assert b"CustomGradient" not in (exported.path / exported.manifest.saved_model / "saved_model.pb").read_bytes()


def test_files_use_only_standard_operators(exported):
    graphs = [onnx.load(path) for path in exported.path.glob("*.onnx")]
    assert {node.domain for model in graphs for node in model.graph.node} == {""}
    devices = [tflite.ModelT.InitFromPackedBuf(path.read_bytes()) for path in exported.path.glob("*.tflite")]
    assert len(devices) == 3 * len(exported.manifest.encoders)
    assert {code.customCode for model in devices for code in model.operatorCodes} == {None}


def test_every_batched_product_has_the_flag_that_old_runtimes_need(structured_run, wideband_bundle):
    paths = [*(structured_run / "bundle").glob("*.tflite"), *wideband_bundle.glob("*.tflite")]
    for model in (tflite.ModelT.InitFromPackedBuf(path.read_bytes()) for path in paths):
        kinds = [code.builtinCode for code in model.operatorCodes]
        operators = [operator for graph in model.subgraphs for operator in graph.operators]
        products = [one for one in operators if kinds[one.opcodeIndex] == tflite.BuiltinOperator.BATCH_MATMUL]
        assert products and all(product.builtinOptions.adjY for product in products)


def test_no_file_names_a_folder_of_this_machine(exported):
    folders = [exported.path.parents[1], Path(tf_edn.__file__).parent, Path(sys.prefix, "lib")]
    for path in exported.path.rglob("*"):
        if path.is_file():
            assert not [folder for folder in folders if bytes(folder) in path.read_bytes()], path


def test_the_manifest_and_the_table_give_each_device_encoders_figures(exported):
    table = device_table(exported.manifest)
    assert set(exported.manifest.device_encoders) == {"float32", "float16", "int8"}
    for variant in exported.manifest.device_encoders.values():
        assert variant.figures["bytes"] == [(exported.path / name).stat().st_size for name in variant.files]
        assert all(name in table for name in variant.files) and min(variant.figures["operations"]) > 3
    assert max(map(abs, exported.manifest.device_encoders["float32"].figures["rate_loss"])) < 0.005


def test_the_reference_fit_is_recorded_for_each_budget(structured_run):
    fit = json.loads((structured_run / "bundle" / "manifest.json").read_text())["training"]["sgcs"]
    assert list(fit) == ["16", "24"] and 0.5 < fit["16"] < fit["24"] < 1


def test_a_file_that_disagrees_leaves_the_last_bundle(tmp_path, paper_run, tiny_config, monkeypatch):
    def write_wrongly(graph, path):
        model = onnx.load(paper_run / "bundle" / path.name)
        largest = max(model.graph.initializer, key=lambda tensor: len(tensor.raw_data))
        largest.raw_data = (-onnx.numpy_helper.to_array(largest)).tobytes()
        onnx.save(model, path)

    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle" / "manifest.json").write_text("the last one")
    monkeypatch.setattr(bundle, "write_onnx", write_wrongly)
    with pytest.raises(ParityError, match="base_station.onnx disagrees"):
        export_bundle(load_model(paper_run), tiny_config(), ChannelSet.open(tiny_config()), tmp_path / "bundle")
    assert [path.name for path in tmp_path.rglob("*")] == ["bundle", "manifest.json"]
