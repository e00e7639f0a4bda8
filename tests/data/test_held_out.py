"""Nothing that a model was trained on is ever held out. The truth here is a number that each user's channels carry."""

import dataclasses
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.api.prepare import prepare
from tf_edn.config import load_config, override_config
from tf_edn.data.channel_set import Request, for_training
from tf_edn.data.record import RECORD_FILE, Record
from tf_edn.data.table import signatures_of
from tf_edn.errors import InputError
from tf_edn.evaluation.inputs import open_channels
from tf_edn.runs.origin import Origin
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import write_manifest

TESTS = Path(__file__).parent.parent
CONFIG = load_config(TESTS / "tiny.yaml")
AXES = "drop,time,user,tx"


def numbered(drops, times, users, seed=0):
    """[drop, time, user, 8], where |h₀ / h₁| is the user's number, counted from 1."""
    h = np.random.default_rng(seed).normal(size=(drops, times, users, 16)).view(complex)
    h[..., 1] /= 100
    h[..., 0] = h[..., 1] * (1 + np.arange(drops * users)).reshape(drops, 1, users)
    return h.astype(np.complex64)


def people(source):
    channel = source.draw(np.random.default_rng(0), 1500).channel
    return set(np.rint(np.abs(channel[..., 0] / channel[..., 1])).astype(int).flat)


@pytest.fixture
def bundle_of(tmp_path):
    """A bundle that says that it was trained on a channel set: with a record, or as the first release said it."""
    numbers = itertools.count()

    def make(channels, record=True):
        folder = shutil.copytree(TESTS / "released/structured-v1/bundle", tmp_path / f"bundle{next(numbers)}")
        manifest, config = Bundle.open(folder).manifest, channels.config.model_dump(mode="json")
        config["data"] |= {"path": config["data"]["path"] and Path(config["data"]["path"]).name, "dataset_dir": None}
        if record:
            channels.record.write(folder)
        write_manifest(folder, dataclasses.replace(manifest, config=config, data_scale=channels.scale))
        return Bundle.open(folder)

    return make


@pytest.fixture
def site(tmp_path):
    """60 drops of 3 users at 2 times, as a file."""
    np.save(tmp_path / "site.npy", 1e-5 * numbered(60, 2, 3))
    return tmp_path / "site.npy"


either_release = pytest.mark.parametrize("record", [True, False], ids=["recorded", "first release"])


@either_release
@pytest.mark.parametrize("users, axes", [(1, None), (8, None), (3, "drop,drop,user,tx"), (2, "user,time,drop,tx")])
def test_no_setting_moves_a_training_user_into_the_held_out_share(site, bundle_of, record, users, axes):
    trained = for_training(CONFIG, Request(site, axes=AXES))
    tested = open_channels(bundle_of(trained, record), Request(site, axes=axes), {"system.users": users, "seed": 7})
    assert people(tested.held_out) == people(trained.held_out)
    assert len(people(trained.train) | people(trained.held_out)) == 180


@either_release
@pytest.mark.parametrize("form", ["renamed", "array", "npz"])
def test_the_training_file_is_known_in_any_form_and_read_as_it_was(site, bundle_of, record, form):
    trained = for_training(CONFIG, Request(site, axes=AXES, conjugate=True))
    np.savez(site.with_name("other.npz"), H=np.load(site))
    data = {"array": np.load(site), "npz": site.with_name("other.npz"), "renamed": site.rename(site.with_name("b"))}
    tested = open_channels(bundle_of(trained, record), Request(data[form]))
    np.testing.assert_array_equal(*(s.held_out.draw(np.random.default_rng(0), 9).channel for s in (tested, trained)))


def test_training_channels_are_known_scaled_shuffled_and_among_others(site, bundle_of):
    trained = for_training(CONFIG, Request(site, axes=AXES))
    old, new = np.load(site)[:, 1].reshape(-1, 8), 1e-5 * numbered(70, 1, 3, seed=1)[60:].reshape(-1, 8)
    mixed = np.random.default_rng(0).permutation(0.7 * np.concatenate([old.conj(), new]).astype(complex))
    tested = open_channels(bundle_of(trained), Request(mixed))
    assert people(tested.held_out) == people(trained.held_out) | set(range(181, 211))


def test_another_offset_does_not_hide_the_training_channels(bundle_of):
    h = 0.5 + 0.5j + 0.1 * numbered(60, 1, 3)
    trained = for_training(CONFIG, Request(h, axes=AXES, offset=0.5))
    tested = open_channels(bundle_of(trained), Request(h, offset=0.501))
    assert tested.held_out.rows.tolist() == trained.held_out.rows.tolist()


@either_release
def test_another_sites_file_is_scored_whole_and_without_the_first_ones_flags(site, bundle_of, record):
    bundle = bundle_of(for_training(CONFIG, Request(site, axes=AXES, conjugate=True)), record)
    other = 1e-5 * numbered(20, 1, 3, seed=1)[:, 0]
    tested = open_channels(bundle, Request(other))
    assert len(people(tested.held_out)) == 60
    assert not tested.config.data.conjugate and "without its" in tested.notes[0]
    with pytest.raises(InputError, match="'site.npy'.*`data`"):
        open_channels(bundle, Request())


def test_a_first_release_run_with_a_noise_power_cannot_know_a_renamed_file_and_says_so(site, bundle_of):
    trained = for_training(CONFIG, Request(site, axes=AXES, noise_power=1e-11))
    tested = open_channels(bundle_of(trained, record=False), Request(np.load(site), axes=AXES), {"system.users": 5})
    assert people(tested.held_out) == people(trained.held_out)
    assert "keeps no record" in tested.warnings[0]


def test_channels_that_were_all_trained_on_are_refused(site, bundle_of):
    trained = for_training(CONFIG, Request(site, axes=AXES))
    with pytest.raises(InputError, match="0 users to hold out"):
        open_channels(
            bundle_of(trained), Request(np.load(site)[sorted({(n - 1) // 3 for n in people(trained.train)})], axes=AXES)
        )
    with pytest.raises(InputError, match=r"18 users to hold out .* \(19\)"):
        open_channels(bundle_of(trained), Request(site), {"system.users": 19})


@either_release
def test_a_dataset_and_its_file_know_each_other(site, bundle_of, tmp_path, record):
    prepare("site", CONFIG, Request(site, dataset_dir=tmp_path, axes=AXES), 0, False)
    as_file, as_dataset = Request(site, axes=AXES), Request(dataset="site", dataset_dir=tmp_path)
    for first, second in itertools.permutations((as_file, as_dataset)):
        trained = for_training(CONFIG, first)
        assert people(open_channels(bundle_of(trained, record), second).held_out) == people(trained.held_out)


def test_a_dataset_that_was_split_another_way_leaks_nothing(site, bundle_of, tmp_path):
    halved = override_config(CONFIG, {"system.users": 2, "data.held_out": 0.5})
    prepare("site", halved, Request(site, dataset_dir=tmp_path, axes=AXES), 0, False)
    trained, as_dataset = for_training(CONFIG, Request(site, axes=AXES)), Request(dataset="site", dataset_dir=tmp_path)
    assert people(open_channels(bundle_of(trained), as_dataset).held_out) <= people(trained.held_out)
    with pytest.raises(InputError, match="split another way"):
        open_channels(bundle_of(trained, record=False), as_dataset)


steps = st.tuples(st.integers(1, 4), st.sampled_from([0.05, 0.3, 0.6]), st.sampled_from([20, 30, 40]), st.booleans())


@given(st.lists(steps, min_size=2, max_size=4))
def test_no_chain_of_fine_tunings_holds_out_what_one_of_them_trained_on(chain):
    h, record, trained_on = numbered(40, 2, 3), None, set()
    for users, share, drops, backwards in chain:
        config = override_config(CONFIG, {"system.users": users, "data.held_out": share})
        try:
            channels = for_training(config, Request(h[:: -1 if backwards else 1][:drops], axes=AXES), record)
        except InputError as error:
            assert "not trained on" in str(error)
            continue
        numbers = np.rint(np.abs(channels.table.channels[:, 0, 0, 0] / channels.table.channels[:, 0, 0, 1]))
        record, trained_on = channels.record, trained_on | set(numbers[channels.train.rows].flat)
        assert not set(numbers[channels.held_out.rows].flat) & trained_on


def test_a_first_release_ancestor_is_remembered_through_a_fine_tuning_elsewhere(site, bundle_of):
    first = for_training(CONFIG, Request(site, axes=AXES))
    ancestor = Origin.of_bundle(bundle_of(first, record=False)).record
    second = for_training(CONFIG, Request(1e-5 * numbered(20, 1, 3, seed=1)[:, 0]), ancestor)
    tested = open_channels(bundle_of(second), Request(site, axes=AXES), {"system.users": 8})
    assert people(tested.held_out) == people(first.held_out)


def test_a_record_names_no_folder_and_refuses_damage_and_newer_versions(site, tmp_path, monkeypatch):
    record, path = for_training(CONFIG, Request(site, axes=AXES)).record, tmp_path / RECORD_FILE
    record.write(tmp_path)
    assert tmp_path.name.encode() not in path.read_bytes()
    with pytest.raises(InputError, match="damaged"):
        Record.parse(path.read_bytes()[:-40], path)
    with monkeypatch.context() as patch:
        patch.setattr("tf_edn.data.record.RECORD_VERSION", 2)
        record.write(tmp_path)
    with pytest.raises(InputError, match="upgrade"):
        Record.parse(path.read_bytes(), path)


def test_reading_arguments_need_something_to_read():
    with pytest.raises(InputError, match="`axes` describes a channel file"):
        for_training(CONFIG, Request(axes="sionna"))


@either_release
def test_inferred_axes_stay_as_they_were_under_another_number_of_users(tmp_path, bundle_of, record):
    np.save(tmp_path / "site.npy", numbered(60, 1, 3)[:, 0])
    trained = for_training(CONFIG, Request(tmp_path / "site.npy"))
    tested = open_channels(bundle_of(trained, record), Request(tmp_path / "site.npy"), {"system.users": 8})
    assert people(tested.held_out) == people(trained.held_out)


def test_fine_tuning_under_a_fresh_config_still_reads_the_training_file_as_it_was(site):
    first = for_training(CONFIG, Request(site, axes=AXES, conjugate=True))
    assert for_training(CONFIG, Request(site), first.record).fingerprint == first.fingerprint
    assert for_training(CONFIG, Request(site, conjugate=False), first.record).fingerprint != first.fingerprint


@pytest.mark.parametrize(
    ("settings", "on_file"),
    [({"channel.model": "sparse"}, False), ({"channel.tr38901.seed": 1}, False), ({"seed": 1}, True)],
)
def test_asking_for_other_simulated_channels_leaves_the_training_file(settings, on_file):
    trained = override_config(CONFIG, {"channel.model": "tr38901", "data.path": "site.npy"})
    assert bool(Origin(trained, 1.0, Record()).with_settings(settings).data.path) == on_file


def test_users_that_were_trained_on_with_their_guard_bins_are_still_known(gaussian):
    config, h = (
        override_config(CONFIG, {"architecture": "structured", "system.band": {"samples": 16, "subbands": 4}}),
        gaussian(40, 16, 8),
    )
    h[:, [0, 15]] = 0
    request = Request(h, axes="user,subcarrier,tx")
    entry = dataclasses.replace(for_training(config, request).record.sets[0], signatures=signatures_of(h[:30]))
    assert set(for_training(config, request, Record((entry,))).held_out.rows.flat) <= set(range(30, 40))
