"""One bounded HTTP request to an outside service."""

import asyncio
from typing import Any

import httpx

from connectors.files.text import is_web_page
from domain.encoding import decode
from domain.errors import InputError

REPLY_TIMEOUT_S = 20.0
MAX_REPLY_BYTES = 8 * 2**20


def new_client() -> httpx.AsyncClient:
    return httpx.AsyncClient(follow_redirects=True, timeout=None, headers={"User-Agent": "SpotPilot"})


async def fetch_text(
    http: httpx.AsyncClient,
    method: str,
    url: str,
    query: dict[str, str],
    expected: tuple[int, ...] = (200,),
    **options: Any,
) -> tuple[int, str]:
    """No error quotes the address, which may hold a token."""
    body = bytearray()
    address = httpx.URL(url).copy_merge_params(query) if query else url
    try:
        async with (
            asyncio.timeout(REPLY_TIMEOUT_S),
            http.stream(method, address, **options) as reply,
        ):
            if reply.status_code not in expected:
                raise InputError(f"HTTP {reply.status_code}")
            async for chunk in reply.aiter_bytes():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise InputError(f"the reply is over {MAX_REPLY_BYTES // 2**20} MB")
    except TimeoutError:
        raise InputError(f"no whole reply in {REPLY_TIMEOUT_S:g} s") from None
    except httpx.HTTPError as error:
        raise InputError(f"no reply ({type(error).__name__})") from None
    if not body.strip():
        raise InputError(f"HTTP {reply.status_code} with an empty reply")
    text = decode(bytes(body))
    if is_web_page(text):
        raise InputError(f"HTTP {reply.status_code} with a web page in place of data")
    return reply.status_code, text
