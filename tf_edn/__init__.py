"""Learned CSI feedback and beamforming for FDD massive MIMO.

`fit` trains a model, `evaluate` scores one, and `Run` opens one. `tf_edn.runtime` runs an exported bundle.
Importing the package loads nothing else: each name is imported at its first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "ChannelSet",
    "EdnError",
    "InputError",
    "Run",
    "evaluate",
    "fit",
    "fit_encoder",
    "register_architecture",
    "register_channel_model",
]

if TYPE_CHECKING:
    from tf_edn.api.evaluate import evaluate
    from tf_edn.api.exchange import fit_encoder
    from tf_edn.api.fit import fit
    from tf_edn.api.run import Run
    from tf_edn.config.plugins import register_architecture, register_channel_model
    from tf_edn.data import ChannelSet
    from tf_edn.errors import EdnError, InputError

_HOMES = {
    "ChannelSet": "data",
    "EdnError": "errors",
    "InputError": "errors",
    "Run": "api.run",
    "evaluate": "api.evaluate",
    "fit": "api.fit",
    "fit_encoder": "api.exchange",
    "register_architecture": "config.plugins",
    "register_channel_model": "config.plugins",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
