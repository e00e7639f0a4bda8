"""The decorators that register an outside architecture or channel model. docs/extending.md has an example of each."""

from collections.abc import Callable

from tf_edn.config.registry import ARCHITECTURES, CHANNEL_MODELS, Factory
from tf_edn.config.schema import Channel, Config
from tf_edn.config.section import ArchitectureSection, Section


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
    return CHANNEL_MODELS.adder(name, section, Section, Channel)
