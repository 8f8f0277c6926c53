"""Serves the web console's files. They hold no data: the pages get that from the API, like any client.

The files in `gateway/console/` are served as they are, and are read once, so restart the gateway after an
edit. They need a browser from mid-2024 or later, and are tested in Chromium only.

- `routes.js` has each page's address, scope and place in the menu.
- `pages/` has one module for each page, whose default export returns the page's nodes.
- `widgets/` has the pieces that pages share, and `styles/theme.css` the colours for light and dark.
- `lib/` has the API client, the session, streams, proofs and formats. `h()` in `dom.js` builds every element,
  and labels invisible characters.
- `evidence/` is the offline verifier, which `gateway/audit/proving/verifier_page.py` joins into one page.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from aiohttp import web

HOME = "/console/"
CONTENT_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no policy allowed, the browser refuses to turn any string into markup or code.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
HEADERS = {
    "Cache-Control": "no-cache",  # kept, but checked on each use, so an upgrade shows at once
    "Content-Security-Policy": "; ".join(POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


@dataclass(frozen=True)
class Asset:
    body: bytes
    content_type: str
    etag: str


def mount(app: web.Application) -> None:
    @cache
    def assets() -> dict[str, Asset]:
        return dict(_assets_in(Path(__file__).parents[1] / "console"))

    async def serve(request: web.Request) -> web.Response:
        # A path is only ever a key of this table, so none can lead out of the folder.
        asset = assets().get(request.match_info["path"] or "index.html")
        if asset is None:
            raise web.HTTPNotFound
        if any(tag.value == asset.etag for tag in request.if_none_match or ()):
            reply = web.Response(status=304, headers=HEADERS)
        else:
            reply = web.Response(
                body=asset.body, content_type=asset.content_type, charset="utf-8", headers=HEADERS
            )
        reply.etag = asset.etag
        return reply

    app.router.add_get("/", _go_home)
    app.router.add_get(HOME.rstrip("/"), _go_home)
    app.router.add_get(HOME + "{path:.*}", serve)


async def _go_home(_: web.Request) -> web.Response:
    """Redirects to the console. A browser keeps the URL's fragment, so a sign-in link still works."""
    return web.Response(status=302, headers={"Location": HOME})


def _assets_in(folder: Path, prefix: str = "") -> Iterator[tuple[str, Asset]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _assets_in(entry, f"{prefix}{entry.name}/")
        elif content_type := CONTENT_TYPES.get(entry.name.rpartition(".")[2]):
            body = entry.read_bytes()
            yield prefix + entry.name, Asset(body, content_type, hashlib.sha256(body).hexdigest()[:32])
