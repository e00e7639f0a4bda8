"""The manual's examples run as they are written: each page's in order, in one folder.

Evaluations and pools are shrunk. A command that would train or export runs through its checks of settings and data,
up to where it loads TensorFlow, and a pretrained bundle stands in for what it would write. A block that follows
`<!-- not run -->` belongs to another tool.
"""

import contextlib
import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import numpy as np
import pytest
import scipy.io
from nbclient import NotebookClient

import tf_edn
from tf_edn import startup
from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import _parse, main
from tf_edn.config import Config, load_config, preset_names
from tf_edn.runs.workers import has_workers
from tf_edn.runtime import pretrained_names
from tf_edn.runtime.bundle import PRETRAINED

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("export/*.md"))]
BLOCK = re.compile(
    r"(?P<skip><!-- not run -->\n+)?"
    r"(?:^ *```(?P<language>\w*)\n(?P<fenced>(?s:.*?))^ *```|^ {4,}(?P<indented>(?:tf-edn|python) (?:.*\\\n)*.*))",
    re.MULTILINE,
)
SMALL_EVALUATION = {"drops": 2, "slots": 2, "snrs_db": (), "bit_error_rates": (), "loss_rates": ()}
SHARED_POOL = {"users": 256, "seed": 7}  # which other tests draw too


def name_of(page):
    return str(page.relative_to(ROOT))


def examples(page):
    found = [block for block in BLOCK.finditer(page.read_text(encoding="utf-8")) if not block["skip"]]
    return [(block["language"] if block["fenced"] else "sh", block["fenced"] or block["indented"]) for block in found]


class ReachedTensorFlowError(Exception):
    pass


class Reader:
    """Follows a page, as somebody at a terminal would."""

    def __init__(self, patch, servers):
        self.patch, self.servers = patch, servers
        self.names, self.address, self.real_fit = {}, None, tf_edn.fit

    def python(self, text):
        if "127.0.0.1:8000" in text:
            text = text.replace("127.0.0.1:8000", self.address)
        with self.patch.context() as patch:
            patch.setattr(tf_edn, "fit", self.fit)
            exec(text, self.names)

    def yaml(self, text):
        Path("site.yaml").write_text(text)
        load_config("site.yaml")

    def sh(self, text):
        for line in filter(str.strip, text.replace("\\\n", "").splitlines()):
            program, *words = shlex.split(line, comments=True)
            if program == "tf-edn":
                self.command(words)
            elif program == "export":
                with self.patch.context() as patch:
                    patch.setenv(*words[0].split("=", 1))
                    assert has_workers() == words[0].startswith("TF_CONFIG")
            elif program == "make":
                subprocess.run(["make", "--dry-run", "-C", ROOT, *words], check=True, capture_output=True)
            elif program != "pip":  # .ci/run installs
                subprocess.run(line, shell=True, check=True)

    def command(self, words):
        args = _parse(words)
        if words[0] == "serve":
            command = [sys.executable, "-m", "tf_edn", *words, "--port", "0"]
            server = self.servers.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            self.servers.callback(server.kill)
            self.address = urlsplit(server.stdout.readline().split()[-1]).netloc
        elif words[0] == "reproduce":  # it works in other processes, and has tests of its own
            load_config("miso-single-cell", args.set)
        elif words[0] in ("train", "export"):
            if getattr(args, "resume", False):
                shutil.rmtree(args.out, ignore_errors=True)
                shutil.copytree(ROOT / "tests/released/structured-v1", args.out)
            with self.stopping_at_tensorflow():
                main(words)
            stand_in(args.run if words[0] == "export" else args.start_from or args.config, args.out or args.run)
        elif words[0] == "benchmark":
            assert main([*words, "--parts", "latency", "--seconds", "0.01", "--drops", "2"]) == 0
        else:
            assert main(words) == 0

    def fit(self, config=None, out=None, *arguments, **options):
        with self.stopping_at_tensorflow():
            self.real_fit(config, out, *arguments, **options)
        return tf_edn.Run.open(stand_in(options.get("start_from", config), out))

    @contextlib.contextmanager
    def stopping_at_tensorflow(self):
        def stop():
            raise ReachedTensorFlowError

        with self.patch.context() as patch, pytest.raises(ReachedTensorFlowError):
            patch.setattr(startup, "_load", stop)
            yield


def stand_in(model, out):
    shutil.rmtree(out, ignore_errors=True)
    shutil.copytree(PRETRAINED / (model if model in pretrained_names() else "uma-wideband"), Path(out, "bundle"))
    shutil.copy(ROOT / "tests/evaluation/metrics-v1.json", Path(out, "metrics.json"))
    return out


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """In a folder with a checkout's files, a run, and a site's channels at 15 dB."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name in ("docs", "export", "tf_edn"):
        Path(name).symlink_to(ROOT / name)
    stand_in("miso-single-cell", "RUN")
    drops = simulator(load_config("uma-wideband", ["channel.model=sparse"])).draw(np.random.default_rng(0), 12)
    h = 10 ** (15 / 20) * np.concatenate(drops.channel)
    np.save("site.npy", h)
    np.save("flat.npy", h[:, 0])
    scipy.io.savemat("site.mat", {"H": h})

    validate = Config.model_validate

    def shrunk(settings, **options):
        whole = validate(settings, **options).model_dump()
        whole["evaluation"] |= SMALL_EVALUATION
        whole["channel"]["tr38901"] |= SHARED_POOL
        for carrier in whole["training"]["carriers"]:
            carrier["tr38901"] = whole["channel"]["tr38901"]
        return validate(whole, **options)

    monkeypatch.setattr(Config, "model_validate", shrunk)
    with contextlib.ExitStack() as servers:
        yield Reader(monkeypatch, servers)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_a_pages_examples_run(page, reader, capsys):
    for language, text in examples(page):
        if language in ("python", "sh", "yaml"):
            getattr(reader, language)(textwrap.dedent(text))
    if page == ROOT / "README.md":
        # White noise in place of the channels would give under 10.
        assert 25 < float(capsys.readouterr().out.split()[0]) < 70


def test_the_manual_names_every_preset():
    page = (ROOT / "docs/training.md").read_text(encoding="utf-8")
    families = {re.sub("(single-cell|spatial-division)$", "*", name) for name in preset_names()}
    assert families <= set(re.findall("`([^`\n]+)`", page))


@pytest.mark.parametrize("module", ["api.evaluate", "api.run", "data.channel_set", "config.loader"])
def test_the_docstrings_examples_give_what_they_show(module):
    result = doctest.testmod(importlib.import_module(f"tf_edn.{module}"), extraglobs={"np": np, "tf_edn": tf_edn})
    assert result.attempted and not result.failed


def test_the_tutorial_runs_and_its_cell_beats_plain_reports(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    (sizes,) = (cell for cell in notebook.cells if "sizes" in cell.metadata.get("tags", ()))
    sizes.source += textwrap.dedent("""
        BLOCKS, USERS, ONNX_ONLY = 25, 80, True
        effort["structured.schedule"] |= {"epochs": 1, "steps_per_epoch": 2, "batch_size": 2}
        effort["evaluation"]["drops"] = 2
        effort |= {"feedback.budgets": [68], "training.loss": "unsupervised", "structured.nr.search_width": 2}
        effort |= {"structured.selection_rounds": 0, "structured.inverse_steps": 6}
    """)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    cell, plain = map(float, re.findall(r"^([\d.]+) bit/s/Hz once settled", printed, re.MULTILINE))
    assert cell > plain > 15


@pytest.mark.parametrize("page", [*PAGES, ROOT / "docs/tutorial.ipynb"], ids=name_of)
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
