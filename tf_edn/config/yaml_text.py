"""YAML as people type it and as their editors save it, turned into plain values."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from tf_edn import limits
from tf_edn.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# PyYAML follows YAML 1.1, where 1e-4 is text, 010 is 8 and 1:30 is 90. These read as they look.
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}(?<!_)")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS |= {"yes": True, "no": False, "on": True, "off": False}
# Text copied from a web page has no-break spaces, which YAML does not count as indentation or after a colon.
_PASTED_SPACES = re.compile(r"(^|:)[ \xa0]+", re.MULTILINE)
_TAG = "tag:yaml.org,2002:"
_MAX_DEPTH = 16


def read_yaml(path: Path) -> Any:
    with path.open("rb") as stream:
        raw = stream.read(limits.MAX_CONFIG_BYTES + 1)
    if len(raw) > limits.MAX_CONFIG_BYTES:
        raise InputError(f"{path}: a config may have at most {limits.MAX_CONFIG_BYTES:,} bytes")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text: save the config as UTF-8") from None
    return parse_yaml(_PASTED_SPACES.sub(lambda found: found[0].replace("\xa0", " "), text), str(path))


def parse_yaml(text: str, origin: str) -> Any:
    """Dictionaries, lists, numbers, booleans, text and None. `origin` starts every error."""
    try:
        reader = _Reader(text)
        root = reader.get_single_node()
        return None if root is None else reader.plain(root, depth=0)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark and "\n" in text else ""
        problem = ", ".join(part for part in (error.context, error.problem) if part)
        if "'\\t'" in problem:
            problem = "YAML does not allow a tab here: use spaces"
        raise InputError(f"{origin}: {line}{problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{origin}: not YAML text: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise InputError(f"{origin}: settings are nested more than {_MAX_DEPTH} deep") from None


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _refuse(problem: str, mark: yaml.Mark) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Reader(yaml.BaseLoader):
    """Counts values as they are parsed and again as aliases expand, so neither can run away."""

    parsed = 0
    expanded = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.parsed += 1
        if self.parsed > limits.MAX_CONFIG_VALUES:
            raise _refuse(f"a config may have at most {limits.MAX_CONFIG_VALUES:,} values", self.get_mark())
        return super().compose_node(parent, index)

    def plain(self, node: yaml.Node, depth: int) -> Any:
        self.expanded += 1
        if self.expanded > limits.MAX_CONFIG_VALUES:
            raise _refuse(f"aliases expand to more than {limits.MAX_CONFIG_VALUES:,} values", node.start_mark)
        if depth > _MAX_DEPTH:
            raise _refuse(f"settings are nested more than {_MAX_DEPTH} deep", node.start_mark)
        if node.tag.removeprefix(_TAG) not in ("str", "seq", "map"):
            raise _refuse(f"the tag {node.tag.replace(_TAG, '!!')} is not supported", node.start_mark)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, depth + 1) for item in node.value]
        return node.value if getattr(node, "style", None) else _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refuse("a key must be a name", key.start_mark)
            if key.value in values:
                raise _refuse(f"the key {key.value!r} is repeated", key.start_mark)
            values[key.value] = self.plain(value, depth + 1)
        return values.pop("<<") | values if isinstance(values.get("<<"), dict) else values


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if len(text) < 100 and _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)
