"""What a program written against a release can name. public-v2.json is `public_names()` as 834806b gave it."""

import argparse
import importlib
import inspect
import json
from pathlib import Path

import pytest

from tf_edn.cli.main import COMMANDS

WHOLE = ("", ".runtime", ".data", ".config", ".models")
# What the manuals imported from other modules.
SHOWN = {
    ".baselines.etype2": "EType2",
    ".baselines.rate": "band_rates sum_rate",
    ".baselines.wmmse": "wmmse",
    ".channels.analog": "focus",
    ".channels.drops": "Drops",
    ".channels.near_field": "Positions",
    ".channels.observe": "complex_normal observe",
    ".channels.simulate": "simulator",
    ".evaluation": "summary_table",
    ".evaluation.plots": "rate_against_bits",
    ".feedback.layout": "FixedLayout",
    ".ops.algebra": "size squared_norm",
    ".ops.power": "project",
    ".train": "main",
}


def parameters(thing):
    """Each as its name, with * in front if it is only a keyword, and with its default where that is plain."""
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    plain = bool | int | float | str | None
    return [
        "*" * (one.kind >= one.VAR_POSITIONAL)
        + one.name
        + ("" if one.default is one.empty else f"={one.default!r}" if isinstance(one.default, plain) else "=")
        for one in listed
    ]


def public_names():
    found = {}
    for suffix in (*WHOLE, *SHOWN):
        module = importlib.import_module(f"tf_edn{suffix}")
        for name in SHOWN[suffix].split() if suffix in SHOWN else module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(thing)
            owners = [owner for owner in getattr(thing, "__mro__", ()) if owner.__module__.startswith("tf_edn")]
            for member in {member for owner in owners for member in vars(owner) if not member.startswith("_")}:
                found[f"{path}.{member}"] = parameters(getattr(thing, member))
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"tf_edn.cli.{command}").add_arguments(parser)
        found[f"tf-edn {command}"] = [action.dest for action in parser._actions if not action.option_strings]
        found |= {f"tf-edn {command} {flag}": [] for action in parser._actions for flag in action.option_strings}
    return found


@pytest.fixture(scope="module")
def now_and_then():
    return public_names(), json.loads(Path(__file__).with_name("public-v2.json").read_text())


def test_every_name_and_flag_is_still_there(now_and_then):
    now, then = now_and_then
    assert not then.keys() - now.keys()


def test_every_call_still_fits(now_and_then):
    now, then = now_and_then
    for name in then.keys() & now.keys():
        positional = [one for one in then[name] if not one.startswith("*")]
        for old, new in zip(positional, now[name][: len(positional)], strict=True):
            assert new == old or new.startswith(f"{old}="), name
        assert {one.lstrip("*") for one in then[name] if one.startswith("*")} <= {
            one.lstrip("*") for one in now[name]
        }, name
        assert all("=" in one or name.startswith("tf-edn") for one in now[name] if one not in then[name]), name
