"""Keep other sites, which the same browser has open, away from the page."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_MEGABYTES = 20
MOST_BYTES = MOST_MEGABYTES * 10**6

_ROOM_FOR_FIELDS = 10**5
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:;"
    " style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """ASGI middleware. Its refusals are for programs, so they are HTTP's own words."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self.app = app
        suffix = "" if port == 80 else f":{port}"
        self.hosts = {f"127.0.0.1{suffix}", f"localhost{suffix}"}

    def _refusal(self, method: str, headers: Headers) -> PlainTextResponse | None:
        # Another site can give its own name the loopback address, but that name is then the Host.
        if (host := headers.get("host")) not in self.hosts:
            return PlainTextResponse("Misdirected Request", 421)
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        is_reading = method in ("GET", "HEAD")
        origin = headers.get("origin", f"http://{host}" if is_reading else None)
        if origin != f"http://{host}" or (
            is_foreign and headers.get("sec-fetch-dest") != "document"
        ):
            return PlainTextResponse("Forbidden", 403)
        length = headers.get("content-length", "0" if is_reading else "")
        if "transfer-encoding" in headers or not length.isdecimal():
            return PlainTextResponse("Length Required", 411)
        if int(length) > MOST_BYTES + _ROOM_FOR_FIELDS:
            return PlainTextResponse("Content Too Large", 413)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = scope["type"] == "http" and self._refusal(scope["method"], Headers(scope=scope))
        await (refusal or self.app)(scope, receive, send_with_headers)
