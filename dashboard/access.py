"""Who may see the dashboard, and the headers that keep feeds' text from becoming script."""

import hashlib
import hmac
import ipaddress
import re
from urllib.parse import unquote_to_bytes

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_COOKIE = "tickratio"
_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Access:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.token = app, (token or "").encode()
        self.cookie = hashlib.sha256(f"{_COOKIE}:{token}".encode()).hexdigest()
        # Browsers keep one cookie of a name for all the ports of a host.
        self.cookie_name = f"{_COOKIE}-{hashlib.sha256(self.cookie.encode()).hexdigest()[:8]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        instead = self._instead(Request(scope)) if scope["type"] == "http" else None
        await (instead or self.app)(scope, receive, with_headers)

    def _instead(self, request: Request) -> Response | None:
        if not self.token:
            # Another site could point its own name at this machine, and so read the run from a browser.
            host = request.headers.get("host", "")
            if is_loopback(host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]):
                return None
            return PlainTextResponse("Use localhost, or start the dashboard with --token.\n", 403)
        if any(hmac.compare_digest(given, self.token) for given in _query_tokens(request)):
            return self._remembered(request) if request.url.path in ("/", "/stock") else None
        if hmac.compare_digest(_bearer_token(request), self.token):
            return None
        if any(hmac.compare_digest(each.encode(), self.cookie.encode()) for each in request.cookies.values()):
            return None
        remedy = "A token is required: open /?token=TOKEN, or send the header Authorization: Bearer TOKEN.\n"
        return PlainTextResponse(remedy, 401, {"WWW-Authenticate": "Bearer"})

    def _remembered(self, request: Request) -> Response:
        """Takes the token out of the address bar."""
        url = request.url.remove_query_params("token")
        response = RedirectResponse(f".{url.path}?{url.query}".rstrip("?"), 303)
        response.set_cookie(
            self.cookie_name, self.cookie, secure=_is_https(request), httponly=True, samesite="lax"
        )
        return response


def _query_tokens(request: Request) -> list[bytes]:
    """As pasted, as a browser escapes it, and as a form encodes it: only the last means a space by `+`."""
    found = re.search(rb"(?:^|&)token=([^&]*)", request.scope["query_string"])
    given = found[1] if found else b""
    return [given, unquote_to_bytes(given), unquote_to_bytes(given.replace(b"+", b" "))]


def _bearer_token(request: Request) -> bytes:
    scheme, _, token = request.headers.get("authorization", "").encode("latin-1").partition(b" ")
    return token.strip() if scheme.lower() == b"bearer" else b""


def _is_https(request: Request) -> bool:
    """Any proxy is believed: a false claim only makes the claimant's own cookie stricter."""
    headers = request.headers
    nearest_to_browser = headers.get("forwarded", "").partition(",")[0]
    return (
        request.url.scheme == "https"
        or headers.get("x-forwarded-proto", "").partition(",")[0].strip().lower() == "https"
        or bool(re.search(r'\bproto="?https\b', nearest_to_browser, re.IGNORECASE))
    )
