"""Makes the addresses in a reply lead back through the gateway, for a client that came by a base URL. Pure.

It works on text from which the secrets have been removed, so nothing that it does depends on one.

An address that continues the service's `url` becomes a path under the base URL. One on another of the
config's hosts becomes `<base URL>/_gateway/to/<scheme>/<host>/<path>`, which is routed and judged as a
proxied request is. An address elsewhere is rewritten in that way only if the client would take its token
there: a next page or an operation to poll in a header, or a redirect for a client that does not drop its
token when the host changes.
"""

import re
from contextlib import suppress
from urllib.parse import quote, urljoin

import msgspec

from gateway.config.hosts import DEFAULT_PORTS, Origin, parse_origin, split_authority
from gateway.errors import GatewayError
from gateway.network.messages import Headers
from gateway.proxy.arrival import ONWARD_PATH, Arrival
from gateway.proxy.incoming import IncomingRequest
from gateway.proxy.routing import UNKNOWN_HOST, Routes, ServiceRoute
from gateway.proxy.tokens import TOKEN_PATH, basic_login
from gateway.util.percent import unquote

# A client calls these as it called the API, with its key: to poll an operation, upload, or get the next page.
_CALLED = frozenset(
    {
        "azure-asyncoperation",
        "next-page",
        "opc-work-request-location",
        "operation-location",
        "resource-location",
        "x-goog-upload-control-url",
        "x-goog-upload-url",
        "x-next-page",
    }
)
ADDRESS_HEADERS = _CALLED | {"content-location", "link", "location"}
MAX_ADDRESS = 16 * 1024
MAX_ADDRESS_HEADERS = 16
MAX_LINKS = 32  # in one header

_URL = re.compile(r"(https?)://(?:[^/?#\\]*@)?([^/?#\\@]++)(/[^?#]*+)?([?#].*)?", re.IGNORECASE | re.DOTALL)
_LINK = re.compile(r'<([^<>]*+)>((?:[^<"]|"[^"]*+")*+)')
_PAGING = re.compile(r"""\brel\s?=\s?["']?[\w ]{0,40}?\b(?:next|prev|previous|first|last)\b""", re.IGNORECASE)
# Most clients drop Authorization when a redirect leaves the host. These keep it.
_KEEPING_AUTHORIZATION = ("Python-urllib/", "Wget/")


class Caller(msgspec.Struct, frozen=True):
    """How a client reached the gateway."""

    request: IncomingRequest
    has_tls: bool
    token: str | None  # None where it has none that would be of use elsewhere
    service: str  # the one whose base URL it called

    @classmethod
    def of(
        cls, request: IncomingRequest, arrival: Arrival, service: str, token: str | None, *, has_tls: bool
    ) -> "Caller | None":
        """Gives None for a client that uses the proxy, which every address leads to as it is."""
        if arrival.via != "base_url" or "Host" not in request.headers:
            return None
        return cls(request, has_tls, token, arrival.named or service)

    def __repr__(self) -> str:
        return f"Caller({self.service})"

    def address_of_gateway(self) -> str:
        headers = self.request.headers
        is_secure = self.has_tls or headers.get("X-Forwarded-Proto") == "https"
        return f"{'https' if is_secure else 'http'}://{headers['Host']}"

    def token_headers(self) -> set[str]:
        """Gives the headers that hold the token, or none if the URL has it too, as a Referer then would."""
        token, headers = self.token, self.request.headers
        if not token or token in unquote(self.request.raw_path):
            return set()
        return {
            name.lower() for name, value in headers.items() if token in value or token in basic_login(value)
        }

    def gives_token_away(self, redirected_to: str) -> bool:
        """Whether the client would show its token to this host, if a redirect sent it there."""
        headers = self.request.headers
        return (
            self.token_headers() - {"proxy-authorization"} != {"authorization"}
            or headers.get("User-Agent", "").startswith(_KEEPING_AUTHORIZATION)
            or redirected_to == split_authority(headers["Host"])[0]  # some ignore a change of port
        )


class Links:
    def __init__(self, routes: Routes, route: ServiceRoute, caller: Caller) -> None:
        self._routes = routes
        self._route = route
        self._caller = caller

    def in_headers(self, status: int, headers: Headers) -> Headers:
        changed = list(headers)
        positions = [at for at, (name, _) in enumerate(headers) if name.lower() in ADDRESS_HEADERS]
        for at in positions[:MAX_ADDRESS_HEADERS]:
            name, value = headers[at]
            changed[at] = (name, self._in_header(status, name.lower(), value))
        return tuple(changed)

    def _in_header(self, status: int, name: str, value: str) -> str:
        if name == "link":
            return _LINK.sub(
                lambda link: f"<{self.led_back(link[1], is_called=bool(_PAGING.search(link[2])))}>{link[2]}",
                value,
                count=MAX_LINKS,
            )
        if name in _CALLED:
            return self.led_back(value, is_called=True) if value.startswith(("/", "http")) else value
        is_redirect = name == "location" and 300 <= status < 400
        is_called = status == 202 or (name == "location" and not is_redirect)
        return self.led_back(value, is_called=is_called, is_redirect=is_redirect)

    def led_back(self, address: str, *, is_called: bool = False, is_redirect: bool = False) -> str:
        """Gives the address at the gateway for one that belongs to a service.

        Any other stays as it is, unless the client would take its token there: because it calls the
        address as it called the API, or follows a redirect with a key that it does not know for one.
        So does a redirect to another service's host, where the client means to bring no key at all.
        """
        caller, route = self._caller, self._route
        if len(address) > MAX_ADDRESS or address[:1] in "?#":
            return address
        try:
            is_absolute = _URL.match(address) is not None
            url = _URL.fullmatch(
                address if is_absolute else urljoin(f"{route.origin}{route.path}", address.strip())
            )
            if not url:
                return address
            origin, path = parse_origin(url[1].lower(), url[2]), url[3] or "/"
        except ValueError:
            return address
        if (origin.scheme, origin.port) == ("http", DEFAULT_PORTS["http"]):
            # Behind a front that ends TLS, many servers write their own address so.
            secure = Origin("https", origin.host, DEFAULT_PORTS["https"])
            origin = secure if self._service_at(secure, path) else origin
        local = self._routes.under_base_url(caller.service, origin, path)
        if local is None:
            exposes = caller.token and (is_called or (is_redirect and caller.gives_token_away(origin.host)))
            is_relative = not (is_absolute or address.startswith("//"))  # it would name a path of the gateway
            owner = self._service_at(origin, path)
            is_away = owner is None or (is_redirect and owner != caller.service and origin != route.origin)
            if is_away and not (exposes or is_relative):
                return address
            local = f"/{caller.service}{ONWARD_PATH}{origin.scheme}/{origin.authority}{path}"
        # A client that has its token in no header would not add it to an address that it is given.
        if caller.token and not caller.token_headers():
            local = f"{TOKEN_PATH}{quote(caller.token, safe='')}{local}"
        start = caller.address_of_gateway() if is_absolute or address.startswith("//") else ""
        return f"{start}{local}{url[4] or ''}"

    def _service_at(self, origin: Origin, path: str) -> str | None:
        with suppress(GatewayError):
            binding = self._routes.for_origin(origin, path, (), named=self._caller.service).binding
            return binding.name if binding and binding is not UNKNOWN_HOST else None
        return None
