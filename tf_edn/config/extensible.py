"""A section in which one setting names a choice that may come from outside the package, with a section of its own."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import create_model

from tf_edn.config.registry import Registry
from tf_edn.config.section import Section


def with_outside_section(settings: Any, owner: type[Section], key: str, registry: Registry) -> Any:
    """`settings` of `owner`, with the section of the choice named by `key` validated, and no other unknown name.

    The section of a choice that is not registered is kept as it is, so that a stored config opens without its code.
    """
    if not isinstance(settings, Mapping):
        return settings
    own = {name: value for name, value in settings.items() if name in owner.model_fields}
    others = {name: value for name, value in settings.items() if name not in own}
    chosen = own.get(key, owner.model_fields[key].default)
    if not isinstance(chosen, str) or chosen in registry.own:
        kept = {}
    elif registry.knows(chosen):
        kept = {chosen: None}
    elif isinstance(others.get(chosen), Mapping):
        own[chosen], kept = others.pop(chosen), {}
    else:
        names = [*registry.own, *registry.factories]
        close = difflib.get_close_matches(chosen, names, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}, or give a `plugin`"
        raise ValueError(f"unknown {registry.kind} {chosen!r:.80}: {advice}")

    others = kept | others
    sections = {name: registry.sections[name] for name in others if name in registry.sections}
    if others:
        fields: dict[str, Any] = {name: (section, ...) for name, section in sections.items()}
        for name, section in sections.items():
            if others[name] is None or isinstance(others[name], Mapping):
                others[name] = merge(section().model_dump(), others[name] or {})
        checked = create_model("Outside", __base__=Section, **fields).model_validate(others)
        own |= {name: getattr(checked, name) for name in kept}
    return own


def merge(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, where `top` has the last word."""
    merged = dict(base)
    for key, value in top.items():
        both_sections = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_sections else value
    return merged
