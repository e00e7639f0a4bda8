import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.cli.main import main
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError

ODD_FOLDER = "mes données [1] *?"
NEAR = ("system.beamforming=near-hybrid", "channel.model=near-field")


@pytest.fixture
def prepare(tmp_path, tiny_yaml):
    folder = tmp_path / ODD_FOLDER
    return lambda *flags: main(["prepare", *flags, "--config", str(tiny_yaml), "--dataset-dir", str(folder)])


@pytest.fixture
def read(tmp_path, tiny_config):
    folder = tmp_path / ODD_FOLDER
    return lambda name, *more: ChannelSet.open(tiny_config(*more), dataset=name, dataset_dir=folder)


def draw(source, count):
    return source.draw(np.random.default_rng(0), count)


@pytest.mark.parametrize("users", [3, 5])
def test_a_prepared_file_gives_the_same_draws_as_the_file(prepare, read, saved, gaussian, tiny_config, users):
    path, axes = saved(1e-9 * gaussian(4, 2, users, 8)), "drop,time,user,tx"
    assert prepare("site", "--data", str(path), "--axes", axes) == 0
    direct, stored = ChannelSet.open(tiny_config(), path, axes=axes), read("site")
    assert stored.scale == pytest.approx(direct.scale)
    assert_allclose(draw(stored.train, 9).channel, draw(direct.train, 9).channel, rtol=1e-5)
    assert_allclose(draw(stored.held_out, 9).channel, draw(direct.held_out, 9).channel, rtol=1e-5)


def test_simulated_splits_are_fixed_apart_and_keep_each_drops_analog_matrix(prepare, read, tmp_path, capsys):
    flags = ("near", "--drops", "20", "--set", *NEAR)
    assert prepare(*flags) == 0
    first = read("near", *NEAR)
    train, test = draw(first.train, 18), draw(first.held_out, 2)
    assert first.scale is None
    assert len(np.unique(np.concatenate([train.analog, test.analog]), axis=0)) == 20
    # Chain k is focused on user k, so what user j hears from it follows from the analog matrix alone.
    overlap = np.abs(train.analog.conj().swapaxes(1, 2) @ train.analog)
    heard = np.abs(train.channel[:, :, 0])
    assert_allclose(heard / np.einsum("dkk->dk", heard)[..., None], overlap, atol=1e-3)

    assert prepare(*flags) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert prepare(*flags, "--overwrite") == 0
    assert_array_equal(draw(read("near", *NEAR).train, 18).channel, train.channel)

    with pytest.raises(InputError, match="3 tx antennas"):
        read("near")
    with pytest.raises(InputError, match="not prepared for this config's far-hybrid"):
        read("near", "system.beamforming=far-hybrid")
    records = next(tmp_path.rglob("*train.tfrecord*"))
    records.write_bytes(records.read_bytes()[:-50])
    with pytest.raises(InputError, match="prepare it again"):
        read("near", *NEAR)
    records.parent.rename(records.parent.with_name("2.0.0"))
    with pytest.raises(InputError, match="newer"):
        read("near", *NEAR)


@pytest.mark.parametrize("name, cause", [("absent", "tf-edn prepare"), ("../up", "lower-case letters")])
def test_an_unknown_dataset_is_refused(read, name, cause):
    with pytest.raises(InputError, match=cause):
        read(name)


def test_a_wideband_dataset_keeps_its_band(prepare, read):
    band = ("architecture=structured", "system.band={samples: 6, subbands: 3}")
    assert prepare("wide", "--drops", "10", "--set", *band) == 0
    assert draw(read("wide", *band).train, 2).channel.shape == (2, 3, 6, 1, 8)
    with pytest.raises(InputError, match="6 subcarriers"):
        read("wide")


def test_the_librarys_own_reader_opens_a_dataset(tmp_path, tiny_yaml):
    import tensorflow_datasets as tfds

    assert main(["prepare", "cell", "--drops", "10", "--config", str(tiny_yaml), "--dataset-dir", str(tmp_path)]) == 0
    builder = tfds.builder_from_directory(tmp_path / "cell" / "1.0.0")
    examples = list(builder.as_dataset(split="train").as_numpy_iterator())
    assert (len(examples), examples[0]["channel"].shape) == (9, (3, 1, 8, 2))
    assert builder.info.metadata["pool"] is False
