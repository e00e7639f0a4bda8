"""The choices that may come from outside the package, each with a config section of its own."""

import difflib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import create_model

from tf_edn.config.section import Section, merge
from tf_edn.errors import EdnError, InputError

Factory = TypeVar("Factory", bound=Callable[..., Any])

ENTRY_POINTS = "tf_edn.plugins"


@dataclass
class Registry:
    """The outside choices of one kind, each with the class of its config section."""

    kind: str
    own: tuple[str, ...]
    factories: dict[str, Callable[..., Any]] = field(default_factory=dict)
    sections: dict[str, type[Section]] = field(default_factory=dict)

    def knows(self, name: str) -> bool:
        """Installed plug-ins are imported when a name is missing: all of them, so a name never picks the code."""
        if name not in self.own and name not in self.factories:
            _load_installed_plugins()
        return name in self.own or name in self.factories

    def factory(self, name: str) -> Callable[..., Any]:
        if not self.knows(name):
            raise InputError(f"the {self.kind} {name!r:.80} is not registered: import its code, or give it as `plugin`")
        return self.factories[name]

    def adder(self, name: str, section: type[Section], base: type[Section], beside: type[Section]) -> Callable:
        """A decorator that registers its function. The section stands among the settings of `beside`."""
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,63}", name):
            raise InputError(f"`name` should be lower-case letters, digits, _ and -, got {name!r:.80}")
        if name in (*self.own, *beside.model_fields, "extends") or hasattr(beside, name):
            raise InputError(f"the name {name!r} is taken by tf-edn: give the {self.kind} another")
        if not (isinstance(section, type) and issubclass(section, base)):
            raise InputError(f"`section` should be a subclass of tf_edn.config.{base.__name__}, got {section!r:.80}")
        if required := [key for key, setting in section.model_fields.items() if setting.is_required()]:
            raise InputError(f"every setting needs a default, and {section.__name__}.{required[0]} has none")

        def add(factory: Factory) -> Factory:
            self.factories[name], self.sections[name] = factory, section
            return factory

        return add

    def with_section(self, settings: Any, owner: type[Section], key: str) -> Any:
        """`settings` of `owner`, with the section of the choice named by `key` validated, and no other unknown name.

        The section of a choice that is not registered is kept as it is, so that a stored config opens without its code.
        """
        if not isinstance(settings, Mapping):
            return settings
        own = {name: value for name, value in settings.items() if name in owner.model_fields}
        others = {name: value for name, value in settings.items() if name not in own}
        chosen = own.get(key, owner.model_fields[key].default)
        if not isinstance(chosen, str) or chosen in self.own:
            kept = {}
        elif self.knows(chosen):
            kept = {chosen: None}
        elif isinstance(others.get(chosen), Mapping):
            own[chosen], kept = others.pop(chosen), {}
        else:
            names = [*self.own, *self.factories]
            close = difflib.get_close_matches(chosen, names, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}, or give a `plugin`"
            raise ValueError(f"unknown {self.kind} {chosen!r:.80}: {advice}")

        others = kept | others
        sections = {name: self.sections[name] for name in others if name in self.sections}
        if others:
            fields: dict[str, Any] = {name: (section, ...) for name, section in sections.items()}
            for name, section in sections.items():
                if others[name] is None or isinstance(others[name], Mapping):
                    others[name] = merge(section().model_dump(), others[name] or {})
            checked = create_model("Outside", __base__=Section, **fields).model_validate(others)
            own |= {name: getattr(checked, name) for name in kept}
        return own


ARCHITECTURES = Registry("architecture", ("paper", "structured"))
CHANNEL_MODELS = Registry("channel model", ("sparse", "near-field", "tr38901", "file"))


def load_plugin(plugin: str | os.PathLike[str]) -> None:
    """Import a module by its name, or a .py file by its path, so that its decorators run."""
    text = os.fspath(plugin)
    try:
        if text.endswith(".py") or not all(part.isidentifier() for part in text.split(".")):
            _import_file(Path(text).expanduser().resolve())
        else:
            importlib.import_module(text)
    except EdnError:
        raise
    except Exception as error:
        raise InputError(f"cannot import the plug-in {text}: {type(error).__name__}: {error}") from error


def _import_file(path: Path) -> None:
    name = "tf_edn_plugin_" + re.sub(r"\W", "_", str(path))
    spec = importlib.util.spec_from_file_location(name, path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(f"the plug-in {path} is not a .py file")
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def _load_installed_plugins() -> None:
    for entry in importlib.metadata.entry_points(group=ENTRY_POINTS):
        load_plugin(entry.module)
