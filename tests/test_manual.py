"""The manual's examples run as they are written."""

import doctest
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import tf_edn
from tf_edn.cli.main import _parse
from tf_edn.config import load_config

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("export/*.md")),
    ROOT / "docs/tutorial.ipynb",
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def printed_by(program, folder):
    return subprocess.run([sys.executable, "-c", program], cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def test_the_readmes_first_example_prints_a_good_rate_without_tensorflow(tmp_path):
    program = blocks(ROOT / "README.md", "python")[0] + "import sys; assert 'tensorflow' not in sys.modules"
    # White noise in place of the channels would give under 30.
    assert 70 < float(printed_by(program, tmp_path).split()[0]) < 110


@pytest.mark.parametrize("page", ["runtime.md", "channel-sets.md", "channels.md"])
def test_the_examples_that_need_no_files_run(page):
    examples = blocks(ROOT / "docs" / page, "python")
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.parametrize("module", ["api.evaluate", "api.run", "data.channel_set", "config.loader"])
def test_the_docstrings_examples_give_what_they_show(module):
    result = doctest.testmod(importlib.import_module(f"tf_edn.{module}"), extraglobs={"np": np, "tf_edn": tf_edn})
    assert result.attempted and not result.failed


def test_the_tutorial_runs_and_its_server_gives_the_keras_models_rate(tmp_path, tiny_config):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    (sizes,) = (cell for cell in notebook.cells if "sizes" in cell.metadata.get("tags", ()))
    tiny = tiny_config().model_dump(mode="json", include={"structured", "evaluation"})
    tiny["structured"]["schedule"]["channel_epochs"] = 0
    sizes.source = f"ANTENNAS, settings = 8, {tiny | {'system.users': 4, 'feedback.budgets': [24]}}"
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    rates = re.findall(r"^([\d.]+) bit/s/Hz", "".join(output.get("text", "") for output in outputs), re.MULTILINE)
    keras, runtime, server = map(float, rates[-3:])
    assert keras > 4 and [runtime, server] == pytest.approx([keras, keras], abs=0.02)


@each_page
def test_the_commands_name_real_flags_and_settings(page):
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()]
    for words in (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tf-edn ")):
        args = _parse(words)
        if getattr(args, "config", None) and not args.config.endswith(".yaml") and not getattr(args, "plugin", None):
            load_config(args.config, args.set)


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    def exists(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not (anchor and target.is_file()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not exists(link)] == []
