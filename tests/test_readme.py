"""The manual's examples run as they are written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tf_edn.cli.main import _parse
from tf_edn.config import load_config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("export/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run_without_tensorflow(page, tmp_path):
    examples = blocks(ROOT / page, "python")
    assert examples
    for example in examples:
        program = example + "\nimport sys; assert 'tensorflow' not in sys.modules"
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_the_readmes_commands_name_real_flags_and_presets():
    lines = [line for block in blocks(ROOT / "README.md", "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tf-edn ")]
    assert len(commands) >= 4
    for words in commands:
        args = _parse(words)
        if words[0] == "train":
            load_config(args.config, args.set)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
