"""The library's messages name Python arguments, in backticks. The command line shows them as flags."""

import re

_RENAMED = {"settings": "set", "start_from": "from"}
ARGUMENTS = frozenset(
    {
        *_RENAMED,
        *("data", "dataset", "dataset_dir", "key", "axes", "conjugate", "offset", "noise_power", "rescale", "snr_db"),
        *("interval", "band"),
        *("config", "plugin", "architecture", "out", "overwrite", "resume", "onnx_only", "drops", "users", "bits"),
        *("analog", "analog_key", "weights", "weights_key", "power_limit", "threads", "host", "port", "seconds"),
        *("max_batch", "max_body", "budget", "seeds", "jobs", "structured_runs"),
        *("parts", "against", "clock", "antennas", "bands", "plot", "side", "steps"),
    }
)

_MENTION = re.compile(r"`([a-z_]+)(?:=([^`]+))?`")
_QUOTED_WORD = re.compile(r"""(['"])([\w,.=/+-]+)\1""")


def as_flags(text: str) -> str:
    """`text` with `axes` as --axes, `offset=0.5` as --offset 0.5, and `overwrite=True` as --overwrite."""
    return _MENTION.sub(_flag, re.sub(r"`band=Band\.nr\((\d+)\)`", r"`band=\1`", text))


def _flag(mention: re.Match[str]) -> str:
    name, value = mention.groups()
    if name not in ARGUMENTS:
        return mention[0]
    flag = "--" + _RENAMED.get(name, name).replace("_", "-")
    if value in (None, "True"):
        return flag
    plain = _QUOTED_WORD.fullmatch(value)
    return f"{flag} {plain[2] if plain else value}"
