"""The auth types: the ways in which a secret enters a request.

Each type has its settings in `gateway/config/auth.py`, and a module here that is named after its `auth.type`
and declares an `AUTH_TYPE`. Its result is a `Presented`.

- `auth_type.py` defines what such a module declares, and `resources.py` what it may use.
- `presenter.py` passes each request to the right type, which it starts on first use.
- `private_keys.py` reads PEM keys for the types that sign with one.

To add a type:

1. In `gateway/config/auth.py`, write its settings as a subclass of `AuthSection` with a `tag` and a `secret`,
   describe the class and its fields, and add it to `SecretAuth`. Override the traits that differ, such as
   `place`, `key_header` or `MULTILINE_SECRET`.
2. Write its module here. `header.py` is the smallest example, and `github_app.py` fetches and caches a token.
   Put every value that upstream could echo into `Presented.secrets`, so that it is scrubbed from replies.
3. Add it to `in_vault` in `tests/credentials/test_no_leaks.py`. That test expects upstream to get the secret
   or a token, so exempt a type that only signs with it, as `mtls` is. Test what upstream receives.
4. Run `make docs` and `make test ARGS="tests/kinds tests/credentials"`. `tests/kinds/` fails if a part is
   missing, such as a line in `helm/templates/_catalogue.tpl` for a type that changes the placeholders.
"""

from collections.abc import Callable

import msgspec

from gateway.network.messages import OutboundRequest, folded_header
from gateway.network.tls import ClientCertificate


class Presented(msgspec.Struct, frozen=True):
    request: OutboundRequest
    secrets: tuple[str, ...] = ()  # what upstream could echo
    client_tls: ClientCertificate | None = None
    discard: Callable[[], None] | None = None  # forgets the token that it carries
    into_body: Callable[[bytes], bytes] | None = None  # gives the whole body with the secret in it
    into_message: Callable[[bytes], bytes] | None = None  # the same for a WebSocket's first message

    def __repr__(self) -> str:
        return f"Presented({self.request!r})"


def with_header(request: OutboundRequest, name: str, value: str) -> OutboundRequest:
    """Gives the request with this header, in place of every header that a server could take for it."""
    return msgspec.structs.replace(request, headers=(*other_headers(request, name), (name, value)))


def other_headers(request: OutboundRequest, name: str) -> list[tuple[str, str]]:
    """Gives the request's headers but for those that a server could take for this one."""
    size, folded = len(name), folded_header(name)
    return [line for line in request.headers if len(line[0]) != size or folded_header(line[0]) != folded]
