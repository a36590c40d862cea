"""Open a study in your browser: from a workbook to a plan, with no further typing here."""

import argparse
import importlib.util
import socket
import threading
import webbrowser
from pathlib import Path

from jaxecho.cli import runtime
from jaxecho.errors import InputError, require_whole
from jaxecho.messages import Message, printable
from jaxecho.messages.catalogue import LANGUAGES

_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 8642
_NEEDED = ("starlette", "uvicorn", "jinja2", "python_multipart")


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "folder",
        type=Path,
        nargs="?",
        default=Path("jaxecho-study"),
        metavar="FOLDER",
        help="where the study is kept (default jaxecho-study)",
    )
    add("--port", type=int, metavar="N", help=f"default {_USUAL_PORT}, or any that is free")
    add("--no-browser", action="store_true", help="only print the page's address")
    add("--language", choices=LANGUAGES, default="en", help="in which the page opens")


def _listener(port: int | None) -> socket.socket:
    require_whole("--port", port or 0, 0, 65535)
    try:
        return socket.create_server((_LOOPBACK, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listener(0)
        raise InputError(Message("app.port_taken", port=port, cause=error.strerror)) from None


def run(parsed: argparse.Namespace) -> None:
    if not all(map(importlib.util.find_spec, _NEEDED)):
        raise InputError(Message("app.not_installed"))
    with _listener(parsed.port) as listener:
        runtime.configure_jax(None)
        runtime.require_devices(None, None)
        runtime.default_to_host()
        import uvicorn

        from jaxecho.app.server import application

        port = listener.getsockname()[1]
        page = application(parsed.folder, port, parsed.language)
        address = f"http://{_LOOPBACK}:{port}/"
        folder = parsed.folder.expanduser().resolve()
        print(printable(Message("app.serving", address=address, folder=folder)), flush=True)
        if not parsed.no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        options = uvicorn.Config(page, log_level="warning", timeout_graceful_shutdown=1)
        uvicorn.Server(options).run([listener])
