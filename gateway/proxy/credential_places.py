"""The places of a request in which one host of a service accepts a credential. Pure.

Where the gateway supplies the credential, a *rival* is any other that the client sends. A server may prefer
it, and would then act for an account of the agent's choosing. So rivals are dropped before the request is
judged. Where the client's own *login* is wanted, it is set aside until after the decision.
"""

from urllib.parse import unquote_plus

import msgspec

from gateway.config.auth import Auth, ClientAuth
from gateway.network.messages import Headers, folded_header
from gateway.policy.body_watch import form_field

CREDENTIAL_HEADERS = frozenset(
    {
        *("authorization", "x-api-key", "api-key", "x-goog-api-key"),
        *("private-token", "job-token", "x-auth-token", "x-access-token", "x-api-token"),
    }
)
BEARER_PARAMETER = "access_token"  # RFC 6750, section 2.3


class CredentialPlaces(msgspec.Struct, frozen=True, kw_only=True):
    """Header names are in the form of `folded_header`."""

    own_headers: frozenset[str] = frozenset()  # the gateway's credential replaces these as it is sent
    rival_headers: frozenset[str] = frozenset()
    login_headers: frozenset[str] = frozenset()
    own_parameters: tuple[str, ...] = ()
    rival_parameters: tuple[str, ...] = ()
    rival_fields: tuple[str, ...] = ()
    form_rivals: tuple[str, ...] = ()  # further ones, which count in a URL-encoded form and in no other body
    body_fields: tuple[str, ...] = ()  # each gets a secret
    message_fields: tuple[str, ...] = ()

    def without_headers(self, headers: Headers) -> Headers:
        """Gives the headers but for rivals and the client's login."""
        names = self.rival_headers | self.login_headers if self.login_headers else self.rival_headers
        return tuple([line for line in headers if folded_header(line[0]) not in names])

    @property
    def names_parameters(self) -> bool:
        """Whether the service is known to take a key in the query, under a name of its own."""
        return any(name != BEARER_PARAMETER for name in self.rival_parameters)

    def without_parameters(self, query: str) -> str:
        """Gives the query but for each parameter that some server would read as a rival."""
        if not (query and self.rival_parameters):
            return query
        rival = form_field(self.rival_parameters)

        def is_rival(text: str) -> bool:
            return rival.search(f"&{text}&".encode(errors="surrogateescape")) is not None

        if not is_rival(query):
            return query
        return "&".join(
            pair
            for pair in query.split("&")
            if not is_rival(pair) or unquote_plus(pair.partition("=")[0]) in self.own_parameters
        )


NO_PLACES = CredentialPlaces()


def places_of(auths: tuple[Auth, ...], rival_names: tuple[str, ...]) -> CredentialPlaces:
    """`rival_names` are the further headers, parameters and fields in which the service accepts a key.

    One that starts with `?` is a parameter alone: in JSON, a field of that name is the user's data.
    """
    in_urls = tuple(name[1:] for name in rival_names if name.startswith("?"))
    rival_names = tuple(name for name in rival_names if not name.startswith("?"))
    # A client certificate alone leaves the request as it is.
    keys = [auth for auth in auths if auth.HAS_CREDENTIAL and auth.place.kind != "certificate"]
    own = frozenset(map(folded_header, _names(keys, "header")))
    usual = CREDENTIAL_HEADERS.union(map(folded_header, rival_names))
    logins = {folded_header(auth.place.name) for auth in auths if isinstance(auth, ClientAuth)}
    fallbacks = [auth for auth in keys if auth.fallback]
    if fallbacks or (logins and not keys):
        replaced = {folded_header(auth.place.name) for auth in keys if not auth.fallback}
        logins = (logins | usual | own | {"cookie"}) - replaced
    rivals = usual - own - logins if keys else frozenset()
    parameters = (BEARER_PARAMETER, *in_urls, *rival_names, *_names(keys, "query"), *_names(keys, "body"))
    return CredentialPlaces(
        own_headers=own,
        rival_headers=rivals,
        login_headers=frozenset(logins),
        own_parameters=_names([auth for auth in keys if not auth.optional], "query"),
        rival_parameters=parameters if keys else (),
        rival_fields=rival_names if keys else (),
        # Only these services have their forms searched, and RFC 6750 allows a token in a form too.
        form_rivals=(*in_urls, BEARER_PARAMETER) if keys and (in_urls or rival_names) else (),
        body_fields=_names(keys, "body"),
        message_fields=_names(keys, "message"),
    )


def _names(auths: list[Auth], kind: str) -> tuple[str, ...]:
    return tuple(auth.place.name for auth in auths if auth.place.kind == kind)
