import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.cli.main import main
from tf_edn.data.sources import open_sources
from tf_edn.errors import InputError

NEAR = ("system.beamforming=near-hybrid", "channel.model=near-field")


@pytest.fixture
def prepare(tmp_path, tiny_yaml):
    folder = tmp_path / "mes données"
    return lambda *flags: main(["prepare", *flags, "--config", str(tiny_yaml), "--dataset-dir", str(folder)])


@pytest.fixture
def read(tmp_path, tiny_config):
    folder = tmp_path / "mes données"
    return lambda name, *more: open_sources(tiny_config(f"data.dataset={name}", f"data.dataset_dir={folder}", *more))


def draw(source, count):
    return source.draw(np.random.default_rng(0), count)


@pytest.mark.parametrize("users", [3, 5])
def test_a_prepared_file_gives_the_same_draws_as_the_file(prepare, read, saved, gaussian, tiny_config, users):
    path, axes = saved(1e-9 * gaussian(4, 2, users, 8)), "drop,time,user,tx"
    assert prepare("site", "--data", str(path), "--axes", axes) == 0
    direct, stored = open_sources(tiny_config(f"data.path={path}", f"data.axes={axes}")), read("site")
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
