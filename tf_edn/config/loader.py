"""A config is layers: what it extends, its own file, then each override in turn."""

import difflib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel

from tf_edn.config.migration import migrated, stated_version
from tf_edn.config.schema import Config
from tf_edn.config.section import merge
from tf_edn.config.validation import config_from_dict
from tf_edn.config.yaml_text import parse_yaml, read_yaml
from tf_edn.errors import InputError

Settings = dict[str, Any]
# {"system.users": 8}, or the same as text: ["system.users=8"].
Overrides = Mapping[str, Any] | Sequence[str]

_PACKAGE = Path(__file__).resolve().parents[1]
_MAX_EXTENDS = 16


def load_config(preset_or_path: str | Path, overrides: Overrides = ()) -> Config:
    """Load a preset by name or a YAML file, and apply `overrides` in turn.

    >>> load_config("uma35", {"system.users": 4}) == load_config("uma35", ["system.users=4"])
    True
    """
    settings = _read_layers(_locate(str(preset_or_path), Path()), ())
    return config_from_dict(_overridden(settings, overrides))


def with_setting(overrides: Overrides, key: str, value: Any) -> Overrides:
    """`overrides`, in whichever form they have, with one more."""
    if isinstance(overrides, Mapping):
        return {**overrides, key: value}
    return [*([overrides] if isinstance(overrides, str) else overrides), f"{key}={json.dumps(value)}"]


def override_config(config: Config, overrides: Overrides) -> Config:
    """A copy of `config` with `overrides`, which are those of `load_config`."""
    return config_from_dict(_overridden(config.model_dump(mode="json"), overrides))


def dump_config(config: Config) -> str:
    """Every setting as YAML, which `load_config` reads back equal."""
    return yaml.dump(config.model_dump(mode="json"), Dumper=_Writer, sort_keys=False, allow_unicode=True)


def preset_names() -> tuple[str, ...]:
    return tuple(sorted(file.stem for file in _presets().glob("*.yaml")))


def _presets() -> Path:
    installed = _PACKAGE / "presets"
    return installed if installed.is_dir() else _PACKAGE.parent / "configs"


def _locate(name: str, folder: Path) -> Path:
    if name in preset_names():
        return _presets() / f"{name}.yaml"
    path = folder / Path(name).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder: a config is a YAML file or a preset's name")
    if path.exists():
        return path
    close = difflib.get_close_matches(Path(name).stem, preset_names(), n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"the presets are {', '.join(preset_names())}"
    raise InputError(f"no config file or preset {name!r}: {advice}")


def _read_layers(path: Path, children: tuple[Path, ...]) -> Settings:
    if path.resolve() in children or len(children) > _MAX_EXTENDS:
        raise InputError(f"{path}: 'extends' goes round in a circle, or through more than {_MAX_EXTENDS} files")
    settings = read_yaml(path)
    if not isinstance(settings, dict):
        found = "is empty" if settings is None else "should hold 'key: value' lines"
        raise InputError(f"{path}: the config {found}")
    stated_version(settings)
    _anchor_paths(settings.get("data"), path.parent)
    parent = settings.pop("extends", None)
    if parent is None:
        return _layer({}, migrated(Config, settings))
    # What this file leaves out comes from its parent, so only the parent's version matters.
    settings.pop("version", None)
    if not isinstance(parent, str):
        raise InputError(f"{path}: 'extends' should name one preset or file")
    return _layer(_read_layers(_locate(parent, path.parent), (*children, path.resolve())), settings)


def _anchor_paths(data: Any, folder: Path) -> None:
    """A path in a config file is relative to that file, wherever the command runs."""
    for key in ("path", "dataset_dir"):
        if isinstance(data, dict) and isinstance(data.get(key), str):
            data[key] = str(folder.absolute() / Path(data[key]).expanduser())


def _overridden(settings: Settings, overrides: Overrides) -> Settings:
    changes: Settings = {}
    for key, value in _keys_and_values(overrides):
        for name in reversed(key.split(".")):
            value = {name: value}
        changes = merge(changes, value)
    _anchor_paths(changes.get("data"), Path())
    return _layer(settings, changes)


def _keys_and_values(overrides: Overrides) -> Iterator[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        yield from ((str(key), _plain(value)) for key, value in overrides.items())
        return
    if not isinstance(overrides, Iterable):
        raise InputError(f"`settings` should be such as {{'system.users': 8}}, got {overrides!r:.80}")
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in str(override).partition("="))
        if not equals or not key:
            raise InputError(f"a setting is written key=value, such as system.users=8, got {override!r}")
        yield key, parse_yaml(text, f"the setting {key}")


def _plain(value: Any) -> Any:
    """A caller's value as YAML would have given it."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _layer(base: Settings, top: Settings) -> Settings:
    # A heading whose lines are all commented out changes nothing.
    sections = {name for name, value in Config() if not isinstance(value, str | int)}
    top = {key: value for key, value in top.items() if value is not None or key not in sections}
    merged = merge(base, top)
    band = top["system"].get("band") if isinstance(top.get("system"), dict) else None
    # A band is cut by count or by size, and the later layer chooses which.
    if isinstance(band, dict):
        if "subbands" not in band and merged["system"]["band"].get("subband_size") is not None:
            merged = merge(merged, {"system": {"band": {"subbands": None}}})
        elif band.get("subbands") is not None and "subband_size" not in band:
            merged = merge(merged, {"system": {"band": {"subband_size": None, "start": band.get("start", 0)}}})
    feedback = top.get("feedback")
    # An inherited default does not outlive the budgets that it was chosen from.
    if isinstance(feedback, dict) and "default_budget" not in feedback:
        budgets = feedback.get("budgets")
        if isinstance(budgets, list) and merged["feedback"].get("default_budget") not in budgets:
            merged["feedback"] = merged["feedback"] | {"default_budget": None}
    return merged


class _Writer(yaml.SafeDumper):
    """Also quotes the text that only our reader would take for a number or a word, such as 1e3."""


_Writer.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+.0-9][-+._0-9eE]*$"), list("-+.0123456789"))
_Writer.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile(r"(?i)(null|true|false|yes|no|on|off)$"), None)
