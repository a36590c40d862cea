"""The `jaxecho` command. Nothing heavy is imported until a command runs, so --help is instant."""

import argparse
import contextlib
import sys
import threading
from collections.abc import Sequence
from importlib.metadata import version

from jaxecho.cli import (
    benchmark,
    demo,
    extinction,
    fit,
    info,
    init,
    interrupts,
    native_output,
    output,
    plan,
    runtime,
    serve,
    simulate,
    study,
    summarise,
    tasks,
)
from jaxecho.errors import InputError
from jaxecho.messages import Message, speaking
from jaxecho.messages.catalogue import ENGLISH, LANGUAGES

BAD_INPUT = 2
BROKEN_PIPE = 141
_COMMANDS = demo, serve, init, study, fit, summarise, simulate, plan, extinction, info, benchmark
_WITHOUT_RESULTS = (serve, init, info, benchmark)


def parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a later flag shares its start.
    top = argparse.ArgumentParser(
        prog="jaxecho",
        description="Fit parasite surveys and simulate transmission.",
        epilog="Try: jaxecho demo",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"jaxecho {version('jaxecho')}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        if module not in _WITHOUT_RESULTS:
            output.add_arguments(command)
            runtime.add_arguments(command)
        command.set_defaults(module=module)
    return top


def _run(parsed: argparse.Namespace) -> int:
    if parsed.module in _WITHOUT_RESULTS:
        return parsed.module.run(parsed) or 0
    if parsed.module is demo:
        demo.choose_folder(parsed)
    process, processes = tasks.rank_and_size(parsed)
    is_first = process == 0
    if is_first and parsed.module in (demo, study):
        output.note(Message("command.starting"))
    if is_first and parsed.language != "en":
        output.note(Message("report.model_translated"))
    results = output.Output(parsed, is_first)
    with runtime.prepared(parsed, processes):
        parsed.module.run(parsed, results)
    if results.is_unread:
        raise BrokenPipeError
    return 0


def _has_peers() -> bool:
    # Ctrl-C may have cut the import of JAX short.
    distributed = sys.modules.get("jax.distributed")
    return distributed is not None and distributed.is_initialized()


def main(arguments: Sequence[str] | None = None) -> int:
    """With no `arguments`, the process is the command's own, and a failure ends it at once."""
    owns_process = arguments is None and threading.current_thread() is threading.main_thread()
    native_output.set_encoding()
    if owns_process:
        runtime.configure_process()
    language = ENGLISH
    try:
        try:
            parsed = parser().parse_args(arguments)
            language = LANGUAGES[getattr(parsed, "language", "en")]
            watch = interrupts.watched() if owns_process else contextlib.nullcontext()
            with speaking(language), watch, native_output.discarded():
                status = _run(parsed)
        finally:
            sys.stdout.flush()
        return status
    except InputError as error:
        with speaking(language):
            output.note(Message("common.about", subject="jaxecho", text=error))
        status = BAD_INPUT
    except KeyboardInterrupt:
        with speaking(language):
            output.note(interrupts.MESSAGE)
        status = interrupts.INTERRUPTED
    except OSError as error:
        if not native_output.is_closed_pipe(error):
            raise
        output.silence(sys.stdout, sys.stderr)
        status = BROKEN_PIPE
    if owns_process or _has_peers():
        sys.stderr.flush()
        interrupts.exit_now(status)
    return status
