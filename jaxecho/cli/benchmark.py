"""Check each main program on every device against the CPU's answer, and time both."""

import argparse

from jaxecho.cli import output, runtime
from jaxecho.messages import Message
from jaxecho.messages.catalogue import LANGUAGES

DISAGREES = 1


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--only",
        action="append",
        default=[],
        metavar="PROGRAM",
        help="likelihood, refits, simulation, rollout, gradient, posterior, planning or extinction;"
        " may be repeated (default: all)",
    )
    add(
        "--devices",
        type=runtime.devices,
        default=(None, None),
        metavar="KIND:N",
        help="check these (default: every GPU, or else the wide forms on the CPU)",
    )
    add("--memory", type=int, metavar="MB", help="the most working memory for each core or GPU")
    add("--json", action="store_true", help="print JSON in place of tables")
    add("--language", choices=LANGUAGES, default="en", help="es and zh are model-translated")


def run(parsed: argparse.Namespace) -> int:
    platform, number = parsed.devices
    # With the cache, the time of compiling would depend on what had been run before.
    runtime.configure_jax(platform, False)
    runtime.require_devices(platform, number)
    from jaxecho.benchmark.timing import benchmark
    from jaxecho.replicates.hardware import running
    from jaxecho.report.terminal import show
    from jaxecho.report.view import json_document, view_of
    from jaxecho.storage.documents import as_json

    if parsed.language != "en":
        output.note(Message("report.model_translated"))
    with running(devices=number, memory=parsed.memory):
        result = benchmark(parsed.only, progress=True)
    if parsed.json:
        print(as_json(json_document("benchmark", [result], 0)))
    else:
        show(result)
    for warning in view_of(result).warnings():
        output.note(warning)
    return 0 if result.agrees else DISAGREES
