"""From plain values to a Config, or to one line that says which setting is wrong."""

import difflib
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from tf_edn.config import registry
from tf_edn.config.schema import Config
from tf_edn.errors import InputError

_EXPECTED = {"model_type": "should be a section of settings", "tuple_type": "should be a list, such as [1, 2]"}


def config_from_dict(mapping: Mapping[str, Any]) -> Config:
    """Validate nested settings. Those left out take their defaults."""
    try:
        config = Config.model_validate(mapping)
    except ValidationError as failure:
        # A misspelt key is the likeliest cause of any other error.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_describe(errors[0])) from None
    _refuse_booleans_as_numbers(mapping, config.model_dump(), "")
    return config


def _describe(error: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).removeprefix(".")
    if error["type"] == "extra_forbidden":
        return f"unknown setting {key[:100]!r}: {_nearest(key[:100])}"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    problem = _EXPECTED.get(error["type"], error["msg"].removeprefix("Input ").removeprefix("Tuple "))
    if error["type"] == "missing" or error["input"] is None:
        return f"{key or 'the config'} has no value"
    advice = ": put it in quotes" if error["type"] == "string_type" else ""
    return f"{key or 'the config'} {problem}, got {reprlib.repr(error['input'])}{advice}"


def _nearest(key: str) -> str:
    """A like name in the same section, or the same name in another, or else what the section holds."""
    section, _, name = key.rpartition(".")
    paths = list(_settings(Config(), ""))
    for prefix, outside in (("", registry.ARCHITECTURES), ("channel.", registry.CHANNEL_MODELS)):
        for choice, settings in outside.sections.items():
            paths += [prefix + choice, *_settings(settings(), f"{prefix}{choice}.")]
    known = {path: path.rpartition(".") for path in paths}
    siblings = {leaf: path for path, (parent, _, leaf) in known.items() if parent == section}
    anywhere = {leaf: path for path, (_, _, leaf) in reversed(known.items())}
    if not section:
        siblings["extends"] = "extends"
    for choices, cutoff in ((siblings, 0.8), (anywhere, 0.9), (siblings, 0.6), (anywhere, 0.7)):
        if close := difflib.get_close_matches(name.lower(), choices, n=1, cutoff=cutoff):
            if choices[close[0]] == key:
                return "write it as nested keys"
            return f"did you mean {choices[close[0]]!r}?"
    return f"{section or 'a config'} has {', '.join(siblings) or 'no settings inside it'}"


def _settings(section: BaseModel, prefix: str) -> Iterator[str]:
    for name, value in section:
        yield prefix + name
        if isinstance(value, BaseModel):
            yield from _settings(value, f"{prefix}{name}.")


def _refuse_booleans_as_numbers(given: Any, taken: Any, key: str) -> None:
    if isinstance(given, bool) and not isinstance(taken, bool | str):
        raise InputError(f"{key} should be a number, got {str(given).lower()}")
    if isinstance(given, Mapping) and isinstance(taken, Mapping):
        for name, value in given.items():
            _refuse_booleans_as_numbers(value, taken.get(name), f"{key}.{name}".removeprefix("."))
    elif isinstance(given, list | tuple) and isinstance(taken, list | tuple):
        for value, result in zip(given, taken, strict=False):
            _refuse_booleans_as_numbers(value, result, key)
