import ast
import re
from pathlib import Path

import pytest

import tf_edn
from tf_edn.cli.flags import as_flags

PACKAGE = Path(tf_edn.__file__).parent


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("name each with `axes`", "name each with --axes"),
        ("`noise_power=1e-9` or `overwrite=True`", "--noise-power 1e-9 or --overwrite"),
        ("`axes='user,tx'`, `key='H[2]'`", "--axes user,tx, --key 'H[2]'"),
        ("`start_from` with `settings`", "--from with --set"),
        ("no such file: `mine`.npy", "no such file: `mine`.npy"),
    ],
)
def test_arguments_are_shown_as_flags(text, shown):
    assert as_flags(text) == shown


def test_no_error_below_the_commands_names_a_flag():
    named = [
        f"{path.relative_to(PACKAGE)}:{text.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "cli"
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "").endswith("Error")
        for text in ast.walk(call)
        if isinstance(text, ast.Constant) and re.search(r"(^|\s)--[a-z]", str(text.value))
    ]
    assert named == []
