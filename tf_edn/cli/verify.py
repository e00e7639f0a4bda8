"""`tf-edn verify`: a bundle's test vectors, on the runtimes that are installed here."""

import argparse
from importlib import metadata

from tf_edn.errors import EdnError

_RUNTIMES = ("onnxruntime", "ai-edge-litert", "tensorflow")
_VERDICTS = {True: "ok", False: "WRONG", None: "skipped"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", help="a bundle's folder, or a pretrained name")


def run(args: argparse.Namespace) -> None:
    from tf_edn.quiet import silenced
    from tf_edn.runtime.bundle import Bundle
    from tf_edn.runtime.vectors import verify

    bundle = Bundle.open(args.bundle)
    with silenced():
        findings = list(verify(bundle))
    installed = {entry.name.replace("_", "-"): entry.version for entry in reversed(list(metadata.distributions()))}
    print("Runtimes:", ", ".join(f"{name} {installed[name]}" for name in _RUNTIMES if name in installed))
    width = max(len(finding.file) for finding in findings)
    for finding in findings:
        print(f"{_VERDICTS[finding.passed]:<9}{finding.file:<{width}}  {finding.detail}")
    if wrong := sum(finding.passed is False for finding in findings):
        raise EdnError(f"{wrong} of {len(findings)} graphs compute wrongly here: use another version of their runtime")
