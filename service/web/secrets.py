"""The secret that a request carries."""

from base64 import b64decode

from fastapi import Request


def secret_of(request: Request) -> str:
    """A bearer token, or the password of Basic authentication, which is all that some clients have."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return b64decode(given).decode().partition(":")[2]
        except ValueError:
            return ""
    return given.strip() if scheme.lower() == "bearer" else ""
