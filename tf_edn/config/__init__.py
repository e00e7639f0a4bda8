"""Typed, validated settings, from presets and YAML files."""

from tf_edn.config.loader import dump_config, load_config, override_config, preset_names
from tf_edn.config.schema import Config
from tf_edn.config.section import ArchitectureSection, Schedule, Section
from tf_edn.config.validation import config_from_dict

__all__ = [
    "ArchitectureSection",
    "Config",
    "Schedule",
    "Section",
    "config_from_dict",
    "dump_config",
    "load_config",
    "override_config",
    "preset_names",
]
