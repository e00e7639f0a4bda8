from pathlib import Path

import pytest

from tf_edn import limits
from tf_edn.config import Config, config_from_dict, dump_config, load_config, preset_names
from tf_edn.errors import InputError

TEXT = "name: Zürich\nsystem:\n  users: 010\n  estimation_error: 1e-4\nfeedback:\n  crc: Yes\n"
BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "ma config é.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, overrides)

    return load


def refusal(call, *arguments):
    with pytest.raises(InputError) as caught:
        call(*arguments)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_every_preset_loads_under_its_own_name_and_survives_a_dump(load):
    assert len(preset_names()) >= 13
    for name in preset_names():
        config = load_config(name)
        assert config.name == name
        assert load(dump_config(config)) == config


@pytest.mark.parametrize("name", ["1e3", "08", "nO", "null", "a: b # c", ""])
def test_text_that_looks_like_something_else_survives_a_dump(load, name):
    assert load(dump_config(Config(name=name))).name == name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(load, encoding, newline):
    config = load(TEXT.replace("\n", newline).encode(encoding))
    assert (config.name, config.system.users, config.system.estimation_error) == ("Zürich", 10, 0.0001)
    assert config.feedback.crc is True


def test_no_break_spaces_from_a_web_page_indent_like_spaces(load):
    assert load(TEXT.replace(" ", "\xa0")) == load(TEXT)


def test_layers_apply_in_order_and_paths_follow_their_file(tmp_path, load):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "site.yaml").write_text("extends: uma35\nseed: 1\ndata: {path: h.npy}\n")
    config = load("extends: base/site.yaml\nseed: 2\nsystem: {users: 3}\nfeedback:\n", "seed=3", "system.snr_db = 5")
    assert (config.seed, config.system.users, config.system.snr_db, config.system.user_antennas) == (3, 3, 5, 2)
    assert config.feedback == load_config("uma35").feedback
    assert Path(config.data.path) == tmp_path / "base" / "h.npy"


@pytest.mark.parametrize("setting, text", [("key", "H_r,H_i"), ("key", "H[2]"), ("axes", "tx, user"), ("key", "a=b")])
def test_an_override_keeps_text_as_typed(setting, text):
    assert getattr(load_config("umi28", [f"data.{setting}={text}"]).data, setting) == text


def test_new_budgets_drop_an_inherited_default_only_if_it_is_gone(load):
    base = "feedback: {budgets: [24, 66], default_budget: 66}"
    assert load(base, "feedback.budgets=[30]").feedback.default_budget is None
    assert load(base, "feedback.budgets=[30, 66]").feedback.default_budget == 66
    assert "not one of" in refusal(load, base, "feedback.default_budget=24", "feedback.budgets=[30]")


def test_aliases_and_merges_work(load):
    config = load("paper: {schedule: &s {epochs: 7, batch_size: 4}}\nstructured: {schedule: {<<: *s, epochs: 9}}")
    assert (config.structured.schedule.epochs, config.structured.schedule.batch_size) == (9, 4)


BAD_FILES = [
    ("system: {usres: 4}", "did you mean 'system.users'"),
    ("users: 4", "did you mean 'system.users'"),
    ("system: {antennas: 4}", "did you mean 'system.array.antennas'"),
    ("extend: quickstart", "did you mean 'extends'"),
    ("system.users: 4", "nested keys"),
    ("system: {qqq: 4}", "system has users, "),
    ("seed: 1\nname: a\nseed: 2\n", "line 3: the key 'seed' is repeated"),
    ("system:\n  users: 1\n  users: 2\n", "line 3: the key 'users' is repeated"),
    ("version: 3\nfuture: 1\n", "version 3 is newer"),
    ("system: {users: true}", "system.users should be a number, got true"),
    ("evaluation: {snrs_db: [5, no]}", "evaluation.snrs_db should be a number"),
    ("system: {snr_db: 1:30}", "system.snr_db should be a valid number"),
    ("system: {snr_db: nan}", "system.snr_db should be a finite number"),
    ("system: {users: 2.5}", "system.users should be a valid integer"),
    ("system: {users: 100000}", f"system.users should be less than or equal to {limits.MAX_USERS}"),
    ("feedback: {budgets: 24}", "feedback.budgets should be a list"),
    ("seed:\n", "seed has no value"),
    ("system: 4", "system should be a section"),
    ("system:\n\tusers: 4\n", "line 2: YAML does not allow a tab"),
    ("name: !!python/name:os.getcwd x", "tag !!python/name:os.getcwd is not supported"),
    ("name: Zürich".encode("cp1252"), "line 1 is not UTF-8"),
    ("# nothing\n", "is empty"),
    ("- 1\n", "key: value"),
    ("extends: ma config é.yaml", "circle"),
    ("extends: quikstart", "did you mean 'quickstart'"),
    (BOMB, "aliases expand"),
    ("a: &a [*a]", "nested more than"),
    ("a: " + "[" * 600, "nested more than"),
    ("a: [" + "1," * 20_000 + "]", "at most 10,000 values"),
    ("#" * (limits.MAX_CONFIG_BYTES + 1), "bytes"),
]


@pytest.mark.parametrize("content, cause", BAD_FILES, ids=[cause for _, cause in BAD_FILES])
def test_a_bad_config_gets_one_line_with_its_cause(load, content, cause):
    assert cause in refusal(load, content)


@pytest.mark.parametrize(
    "preset, overrides, cause",
    [
        ("miso-single-cell", "system.users", "key=value"),
        ("miso-single-cell", "system.beamforming=near-hybrid", "channel.model must be near-field"),
        ("near-hybrid-single-cell", "system.users=8", "must equal system.users"),
        ("near-hybrid-single-cell", "system.user_antennas=2", "user_antennas = 1"),
        ("near-hybrid-single-cell", "channel.near_field.subarrays=5", "must divide"),
        ("far-hybrid-single-cell", "system.array.antennas=8", "exceeds system.array.antennas"),
        ("far-hybrid-single-cell", "channel.sector=0", "must be above 0"),
        ("miso-single-cell", "feedback.budgets=[24,24]", "repeats"),
        ("miso-single-cell", "feedback.default_budget=25", "not one of"),
        ("miso-single-cell", "feedback.budgets=[11,24] feedback.crc=true", "at least 12"),
        ("miso-single-cell", "training.snr_range_db=[20,5]", "low to high"),
        ("miso-single-cell", "system.users=256 structured.schedule.batch_size=4096", "past the limit of 1024"),
        ("miso-single-cell", "system.users=256 evaluation.drops=100000", "evaluation.drops"),
        ("umi28", "data.path=h.npy data.dataset=site", "both set"),
    ],
)
def test_settings_that_conflict_are_refused(preset, overrides, cause):
    assert cause in refusal(load_config, preset, overrides.split())


def test_a_stored_config_of_a_newer_version_is_refused():
    assert "newer" in refusal(config_from_dict, {"version": 3})
