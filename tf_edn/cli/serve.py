"""`tf-edn serve`: a bundle's base station behind the Open Inference Protocol."""

import argparse
import os
import re

from tf_edn import limits
from tf_edn.cli.data_options import add_band_option
from tf_edn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help="a bundle's folder, or a pretrained name")
    add("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    add("--port", type=int, default=8000, help="0 picks a free one (default: %(default)s)")
    add("--name", default="edn", help="the model's name in URLs (default: %(default)s)")
    add_band_option(parser)
    add("--checksum", action="store_true", help="reports end in the checksum of their codec and band")
    add("--max-batch", type=int, default=256, metavar="DROPS", help="drops in a request (default: %(default)s)")
    add("--max-body", type=int, default=limits.MAX_REQUEST_BYTES, metavar="BYTES", help="(default: %(default)s)")
    add("--workers", type=int, default=2, help="requests computed at once (default: %(default)s)")
    add("--threads", type=int, default=1, help="onnxruntime threads for each (default: %(default)s)")
    add = parser.add_argument_group("a cell of moving users").add_argument
    add("--cell", type=int, metavar="BITS", help="serve one, with these mean bits for each user and measurement")
    add("--max-users", type=int, default=1024, metavar="USERS", help="that it keeps (default: %(default)s)")
    add("--idle", type=int, default=60, metavar="SECONDS", help="until a user is forgotten (default: %(default)s)")


def run(args: argparse.Namespace) -> None:
    from tf_edn.runtime.bundle import Bundle
    from tf_edn.runtime.served_cell import ServedCell
    from tf_edn.runtime.served_model import Model, ServedModel
    from tf_edn.runtime.server import create_app, serve

    for flag, value, low, high in (
        ("--port", args.port, 0, 65535),
        ("--max-batch", args.max_batch, 1, limits.MAX_BATCH),
        ("--max-body", args.max_body, 1, 1 << 30),
        ("--max-users", args.max_users, 1, 1 << 16),
        ("--idle", args.idle, 1, 86_400),
        ("--workers", args.workers, 1, limits.MAX_THREADS),
    ):
        if not low <= value <= high:
            raise InputError(f"{flag} must be from {low} to {high}: got {value}")
    if not re.fullmatch(r"\w[\w.-]*", args.name, re.ASCII):
        raise InputError(f"--name may hold letters, digits, '_', '.' and '-': got {args.name!r}")

    model = ServedModel(Bundle.open(args.bundle).on(args.band), args.threads, args.max_batch, args.checksum)
    models: dict[str, Model] = {args.name: model}
    if args.cell is not None:
        cell = ServedCell(model, args.cell, args.max_users, args.idle)
        models |= {f"{args.name}-{call}": served for call, served in cell.calls.items()}
    app = create_app(models, args.max_body, args.workers)
    serve(app, args.host, args.port, lambda url: print(f"Serving {url}/v2/models/{args.name}", flush=True))
    if app.state.workers.busy:
        # A step in onnxruntime cannot be interrupted, and Python would wait for it.
        os._exit(0)
