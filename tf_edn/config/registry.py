"""Architectures and channel models from outside the package. docs/extending.md has an example of each."""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from tf_edn.config.section import ArchitectureSection, Section
from tf_edn.errors import EdnError, InputError

if TYPE_CHECKING:
    from tf_edn.channels.drops import ChannelSource
    from tf_edn.config import Config
    from tf_edn.models.parts import Parts

Factory = TypeVar("Factory", bound=Callable[..., Any])

ENTRY_POINTS = "tf_edn.plugins"
OWN_ARCHITECTURES = ("paper", "structured")
OWN_CHANNEL_MODELS = ("sparse", "near-field", "tr38901", "file")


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


ARCHITECTURES = Registry("architecture", OWN_ARCHITECTURES)
CHANNEL_MODELS = Registry("channel model", OWN_CHANNEL_MODELS)


def register_architecture(
    name: str, section: type[ArchitectureSection] = ArchitectureSection
) -> Callable[[Factory], Factory]:
    """Make `architecture: NAME` use the decorated function from a `Config` to `tf_edn.models.Parts`.

    Its settings are the config's section NAME, of the class `section`. Registering a name again replaces it.

    >>> class Linear(ArchitectureSection):
    ...     latents: int = 16
    >>> @register_architecture("linear", Linear)
    ... def build_parts(config):
    ...     return Parts(LinearEncoder(config.linear.latents), ...)
    """
    from tf_edn.config.schema import Config

    return ARCHITECTURES.adder(name, section, ArchitectureSection, Config)


def register_channel_model(name: str, section: type[Section] = Section) -> Callable[[Factory], Factory]:
    """Make `channel.model: NAME` use the decorated class or function from a `Config` to a source of drops.

    A source's `draw(rng, count)` returns `Drops` whose channel is complex64 [count, K, M, N], or [count, K, F, M, N]
    in a wideband system, at an SNR of 0 dB. Its settings are the section `channel.NAME`, of the class `section`.

    >>> @register_channel_model("rayleigh")
    ... class Rayleigh:
    ...     def __init__(self, config):
    ...         self.shape = (config.system.users, *config.system.channel_shape)
    ...     def draw(self, rng, count):
    ...         return Drops(complex_normal(rng, (count, *self.shape)))
    """
    from tf_edn.config.schema import Channel

    return CHANNEL_MODELS.adder(name, section, Section, Channel)


def architecture(name: str) -> Callable[[Config], Parts]:
    """What was registered under `name`."""
    return ARCHITECTURES.factory(name)


def channel_model(name: str) -> Callable[[Config], ChannelSource]:
    """What was registered under `name`."""
    return CHANNEL_MODELS.factory(name)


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
