"""`tf-edn serve`: a bundle's base station behind the Open Inference Protocol."""

import argparse
import os
import re

from tf_edn import limits
from tf_edn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help="a bundle's folder, or a pretrained name")
    add("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    add("--port", type=int, default=8000, help="0 picks a free one (default: %(default)s)")
    add("--name", default="edn", help="the model's name in URLs (default: %(default)s)")
    add("--checksum", action="store_true", help="reports end in the checksum of their codec and band")
    add("--max-batch", type=int, default=256, metavar="DROPS", help="drops in a request (default: %(default)s)")
    add("--max-body", type=int, default=limits.MAX_REQUEST_BYTES, metavar="BYTES", help="(default: %(default)s)")
    add("--workers", type=int, default=2, help="requests computed at once (default: %(default)s)")
    add("--threads", type=int, default=1, help="onnxruntime threads for each (default: %(default)s)")


def run(args: argparse.Namespace) -> None:
    from tf_edn.runtime.bundle import Bundle
    from tf_edn.runtime.served_model import ServedModel
    from tf_edn.runtime.server import create_app, serve

    for flag, value, low, high in (
        ("--port", args.port, 0, 65535),
        ("--max-batch", args.max_batch, 1, limits.MAX_BATCH),
        ("--max-body", args.max_body, 1, 1 << 30),
        ("--workers", args.workers, 1, limits.MAX_THREADS),
    ):
        if not low <= value <= high:
            raise InputError(f"{flag} must be from {low} to {high}: got {value}")
    if not re.fullmatch(r"\w[\w.-]*", args.name, re.ASCII):
        raise InputError(f"--name may hold letters, digits, '_', '.' and '-': got {args.name!r}")

    model = ServedModel(Bundle.open(args.bundle), args.threads, args.max_batch, args.checksum)
    app = create_app(model, args.name, args.max_body, args.workers)
    serve(app, args.host, args.port, lambda url: print(f"Serving {url}/v2/models/{args.name}", flush=True))
    if app.state.workers.busy:
        # A step in onnxruntime cannot be interrupted, and Python would wait for it.
        os._exit(0)
