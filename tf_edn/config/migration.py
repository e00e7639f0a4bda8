"""Settings of an older version, in today's form and with the behaviour that they had."""

from collections.abc import Mapping
from typing import Any

from tf_edn.config.section import Section
from tf_edn.errors import InputError

CONFIG_VERSION = 2


def stated_version(settings: Mapping[str, Any]) -> int:
    """The version that `settings` state, as a number or as text. Without one they are current."""
    stated = settings.get("version", CONFIG_VERSION)
    try:
        version = float(str(stated))
    except ValueError:
        version = 0
    if version > CONFIG_VERSION:
        raise InputError(f"config version {stated} is newer than this release reads ({CONFIG_VERSION}): upgrade tf-edn")
    if version not in range(1, CONFIG_VERSION + 1):
        raise InputError(f"version should be a whole number from 1 to {CONFIG_VERSION}, got {stated!r:.40}")
    return int(version)


def migrated(root: type[Section], settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` at the current version. What they leave out is what their own version would have done."""
    if stated_version(settings) == 1:
        settings = _as_version_1(root, settings)
    return {**settings, "version": CONFIG_VERSION}


def _as_version_1(section: type[Section], settings: Mapping[str, Any]) -> dict[str, Any]:
    filled = {**section.VERSION_1, **settings}
    for name, field in section.model_fields.items():
        given = {} if filled.get(name) is None else filled[name]
        nested = isinstance(field.default, Section) and isinstance(given, Mapping)
        if nested and (inner := _as_version_1(type(field.default), given)):
            filled[name] = inner
    return filled
