"""The page's addresses. The first part of each is its language."""

import contextlib
import datetime
import functools
import io
import re
import threading
import zipfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartParser
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from jaxecho import report
from jaxecho.app.fields import TIME_UNITS, number_text
from jaxecho.app.folder import StudyFolder
from jaxecho.app.guard import MOST_BYTES, MOST_MEGABYTES, Guard
from jaxecho.app.runs import RUNS, Jobs
from jaxecho.app.steps import animals, fit, plan, programmes, records
from jaxecho.app.visit import Visit
from jaxecho.errors import InputError
from jaxecho.messages import Message, speaking, translated, year_text
from jaxecho.messages.catalogue import LANGUAGES
from jaxecho.surveys.blank_workbook import blank_workbook

STEPS = {
    "records": records,
    "animals": animals,
    "fit": fit,
    "programmes": programmes,
    "plan": plan,
}
_HERE = Path(__file__).parent
_RUN = re.compile(r"[a-z]+-[0-9a-f]{10}")
_OFFICE = "application/vnd.openxmlformats-officedocument"
_RESULTS = {
    "report.html": "text/html",
    "brief.docx": f"{_OFFICE}.wordprocessingml.document",
    "tables.xlsx": f"{_OFFICE}.spreadsheetml.sheet",
}
# A report is a file in the folder, which anyone could have changed. It may run no script.
_REPORT_POLICY = (
    "sandbox allow-modals; default-src 'none'; img-src data:; style-src 'unsafe-inline'"
)

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_HERE / "templates"),
    autoescape=True,
    finalize=translated,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {
    "t": Message,
    "steps": STEPS,
    "languages": {tag: spoken.template("app.language") for tag, spoken in LANGUAGES.items()},
    "time_units": TIME_UNITS,
    "most_bytes": MOST_BYTES,
    "most_megabytes": MOST_MEGABYTES,
}
_TEMPLATES.filters |= {
    "number": number_text,
    "year": year_text,
    "moment": lambda seconds: f"{datetime.datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M}",
}


def _attachment(data: bytes, name: str, kind: str) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(data, headers=disposition, media_type=kind)


def _page(visit: Visit, step: str, error: InputError | None = None) -> Response:
    """`error` is that of what was posted. One from the step itself takes the place of the step."""
    values: dict[str, Any] = {"visit": visit, "step": step, "progress": visit.jobs.progress()}
    values["error"] = error and visit.explained(error)
    try:
        values |= STEPS[step].show(visit)
    except InputError as obstacle:
        values["obstacle"] = visit.explained(obstacle)
    template = _TEMPLATES.get_template("base.html" if "obstacle" in values else f"{step}.html")
    return HTMLResponse(template.render(values), 422 if error else 200)


def _forecast(visit: Visit) -> Response:
    try:
        values = programmes.forecast(visit)
    except InputError as error:
        values = {"fault": visit.explained(error)}
    return HTMLResponse(_TEMPLATES.get_template("forecast.html").render(values, visit=visit))


class _Server:
    def __init__(self, folder: StudyFolder) -> None:
        self.folder = folder
        self.jobs = Jobs()
        self.writing = threading.Lock()

    async def _answer(self, request: Request, respond: Callable[[Visit], Response]) -> Response:
        """In a thread, so that a slow answer holds up no other."""
        if (language := request.path_params["language"]) not in LANGUAGES:
            raise HTTPException(404)
        visit = Visit(self.folder, self.jobs, language, dict(request.query_params))
        if request.method == "POST":
            async with request.form(max_files=1, max_fields=2000) as form:
                visit.posted = {k: v for k, v in form.items() if isinstance(v, str)}
                if isinstance(upload := form.get("upload"), UploadFile) and upload.filename:
                    visit.upload = upload.filename, await upload.read()
        with speaking(LANGUAGES[language]):
            return await run_in_threadpool(respond, visit)

    def _act(self, step: str, visit: Visit) -> Response:
        try:
            if visit.upload and len(visit.upload[1]) > MOST_BYTES:
                raise InputError(Message("app.too_large", most=MOST_MEGABYTES))
            if visit.action[0] == "cancel":
                self.jobs.cancel()
                following = step
            else:
                with self.writing:
                    following = STEPS[step].act(visit)
        except InputError as error:
            return _page(visit, step, error)
        return RedirectResponse(f"/{visit.language}/{following}", 303)

    async def step(self, request: Request) -> Response:
        if (step := request.path_params["step"]) not in STEPS:
            raise HTTPException(404)
        if request.method == "POST":
            return await self._answer(request, functools.partial(self._act, step))
        return await self._answer(request, lambda visit: _page(visit, step))

    async def forecast(self, request: Request) -> Response:
        return await self._answer(request, _forecast)

    def progress(self, request: Request) -> Response:
        return JSONResponse(self.jobs.progress())

    def _read(self, request: Request, name: str) -> bytes:
        if _RUN.fullmatch(run := request.path_params["run"]):
            with contextlib.suppress(InputError):
                return self.folder.read(f"{RUNS}/{run}/{name}")
        raise HTTPException(404)

    def result(self, request: Request) -> Response:
        language, name = request.path_params["language"], request.path_params["name"]
        if language not in LANGUAGES or name not in _RESULTS:
            raise HTTPException(404)
        data = self._read(request, f"{language}/{name}")
        if name == "report.html" and "download" not in request.query_params:
            return HTMLResponse(data, headers={"Content-Security-Policy": _REPORT_POLICY})
        return _attachment(data, name, _RESULTS[name])

    def inputs(self, request: Request) -> Response:
        """A run's study file with its data, in one archive."""
        self._read(request, "study.toml")
        root = self.folder.inside(f"{RUNS}/{request.path_params['run']}")
        with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(filter(Path.is_file, root.rglob("*"))):
                name = path.relative_to(root)
                if name.parts[0] not in (*LANGUAGES, "log.txt"):
                    archive.writestr(name.as_posix(), self._read(request, name.as_posix()))
        return _attachment(zipped.getvalue(), "study.zip", "application/zip")


def application(folder: Path, port: int, language: str = "en") -> Starlette:
    """The page of the study in `folder`, for a server on this `port` of the loopback address."""
    server = _Server(StudyFolder(folder))
    # An upload stays in memory, or it would pass through the system's folder for temporary files.
    MultiPartParser.spool_max_size = 2 * MOST_BYTES
    report_style = (Path(report.__file__).parent / "page.css").read_bytes()

    @contextlib.asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        yield
        server.jobs.cancel()

    def blank(_: Request) -> Response:
        return _attachment(blank_workbook(), "records.xlsx", _RESULTS["tables.xlsx"])

    routes = [
        Route("/", lambda _: RedirectResponse(f"/{language}/records")),
        Route("/progress", server.progress),
        Route("/records.xlsx", blank),
        Route("/report.css", lambda _: Response(report_style, media_type="text/css")),
        Mount("/static", StaticFiles(directory=_HERE / "static")),
        Route("/runs/{run}/study.zip", server.inputs),
        Route("/runs/{run}/{language}/{name}", server.result),
        Route("/{language}/forecast", server.forecast),
        Route("/{language}/{step}", server.step, methods=["GET", "POST"]),
    ]
    return Starlette(routes=routes, middleware=[Middleware(Guard, port=port)], lifespan=lifespan)
