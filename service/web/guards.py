"""Who may read, and who may dispatch."""

import hmac
from base64 import b64decode
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from pydantic import SecretStr

from config.settings import Settings, is_loopback


def secret_of(request: Request, allows_basic: bool = True) -> str:
    """A bearer token, or the password of Basic authentication, which is all that some clients have."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic" and allows_basic:
        try:
            return b64decode(given).decode().partition(":")[2]
        except ValueError:
            return ""
    return given.strip() if scheme.lower() == "bearer" else ""


class Guards:
    def __init__(self, settings: Settings) -> None:
        self._read, self._dispatch = settings.read_token, settings.dispatch_token

    def may_read(self, request: Request) -> None:
        # Another site may link to us, but not keep us busy through its images and frames.
        is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign and request.headers.get("sec-fetch-dest") != "document":
            raise HTTPException(403, "a page of another site may not ask for this")
        if self._read is None:
            _check_is_local(request)
        elif not _is_one_of(secret_of(request), self._read, self._dispatch):
            raise HTTPException(
                401, "the read token is needed", {"WWW-Authenticate": 'Basic realm="SpotPilot"'}
            )

    def may_dispatch(self, request: Request) -> None:
        # Only browsers send these headers, and none of our own pages makes a dispatch.
        if "origin" in request.headers or "sec-fetch-site" in request.headers:
            raise HTTPException(403, "a web page may not dispatch")
        if self._read is None and self._dispatch is None:
            _check_is_local(request)
        # A browser repeats Basic credentials to whoever asks, so they do not count here.
        elif not _is_one_of(secret_of(request, allows_basic=False), self._dispatch):
            raise HTTPException(403, "the dispatch token is needed, as a bearer token")


def _check_is_local(request: Request) -> None:
    """Check the Host header: DNS rebinding or a proxy can bring outside requests to loopback."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    if not is_loopback(host) or {
        "forwarded",
        "x-forwarded-for",
        "x-forwarded-proto",
        "x-real-ip",
        "via",
    } & set(request.headers):
        raise HTTPException(403, "without SPOTPILOT_READ_TOKEN, only localhost is served")


def _is_one_of(secret: str, *tokens: SecretStr | None) -> bool:
    return any(
        token and hmac.compare_digest(secret.encode(), token.get_secret_value().encode()) for token in tokens
    )
