"""The credentials that a request arrives with. None of them is judged, shown or recorded.

The agent's token never goes upstream. The client's own login, and a follow-up token, are set aside here, and
put back after the decision where the service's settings allow them. `describe` drops every other credential.

Once an agent has used a login, that login is also dropped from its requests to hosts that take none in that
header.
"""

from hashlib import sha256

import msgspec
from msgspec.structs import replace

from gateway.config.services import FollowUpToken
from gateway.credentials.auth import with_header
from gateway.credentials.broker import Authorized
from gateway.network.messages import Headers, folded_header
from gateway.policy.action import Action
from gateway.proxy import tokens
from gateway.proxy.body import RequestBody
from gateway.proxy.credential_places import CREDENTIAL_HEADERS, CredentialPlaces
from gateway.proxy.follow_ups import MAX_REQUEST, FollowUps, HandedTokenReader
from gateway.proxy.headers import for_upstream
from gateway.proxy.incoming import RequestHead

MIN_LOGIN_LENGTH = 12  # a shorter one may be part of any text
MAX_SEARCHED_LOGINS = 4
MAX_KNOWN_LOGINS = 10_000


class SetAside(msgspec.Struct, frozen=True):
    tokens: tuple[str, ...] = ()  # to be masked wherever else the request repeats them
    login: Headers = ()
    follow_up: Headers = ()

    def put_back(self, credential: Authorized) -> Authorized:
        request = credential.request
        if credential.keeps_login:
            filled = {folded_header(name) for name, _ in request.headers}
            login = (line for line in self.login if folded_header(line[0]) not in filled)
            request = replace(request, headers=(*request.headers, *login))
        for name, value in self.follow_up:
            request = with_header(request, name, value)
        return credential if request is credential.request else replace(credential, request=request)

    def __repr__(self) -> str:
        return "SetAside(...)"


class ClientCredentials:
    def __init__(self) -> None:
        self.follow_ups = FollowUps()
        self._logins: dict[bytes, None] = {}  # digests of those that each agent has used, oldest first
        self._login_headers = set(CREDENTIAL_HEADERS)  # and those that the config names, once they are used

    def set_aside(
        self, head: RequestHead, action: Action, places: CredentialPlaces, token: str | None
    ) -> tuple[Action, SetAside]:
        """Gives the action without the client's credentials, and those credentials."""
        headers, query = action.headers, action.query
        own: tuple[str, ...] = (token,) if token else ()
        login: Headers = ()
        follow_up: Headers = ()
        if places.login_headers:
            login = _sent_in(head, places.login_headers, token)
            own += self._noted(action, login)
        if self._logins:
            headers = tuple(line for line in headers if not self._is_login(action, places, *line))
        if self.follow_ups.has_any(action.agent.id):
            offered = _sent_in(head, places.own_headers | places.rival_headers, token)
            follow_up = self.follow_ups.carried_in(action, offered)
            headers = tuple(line for line in headers if line not in follow_up)
        for each in own:
            headers, query = tokens.headers_without(each, headers), tokens.query_without(each, query)
        if headers is not action.headers or query is not action.query:
            action = replace(action, headers=headers, query=query)
        return action, SetAside(own, login, follow_up)

    async def handed_token_reader(
        self, action: Action, body: RequestBody, declared: tuple[FollowUpToken, ...]
    ) -> HandedTokenReader:
        """For a request that `may_hand_out` tokens. Its body is read, so that an echo of it can be told."""
        sent, whole = (
            (body.start, body.whole) if body.start is not None else await body.read_ahead(MAX_REQUEST)
        )
        is_kept = whole and len(sent) <= MAX_REQUEST
        return HandedTokenReader(self.follow_ups, action, sent if is_kept else None, declared)

    def _noted(self, action: Action, login: Headers) -> tuple[str, ...]:
        """Remembers the login, so that it goes to no host of another kind. Gives the tokens in it."""
        login = tuple(line for line in login if line[0].lower() != "cookie")
        self._login_headers.update(folded_header(name) for name, _ in login)
        found = (tokens.token_in(value) or "" for _, value in login)
        secrets = tuple(each for each in found if len(each) >= MIN_LOGIN_LENGTH)[:MAX_SEARCHED_LOGINS]
        for secret in secrets:
            self._logins[_digest(action, secret)] = None
            if len(self._logins) > MAX_KNOWN_LOGINS:
                del self._logins[next(iter(self._logins))]
        return secrets

    def _is_login(self, action: Action, places: CredentialPlaces, name: str, value: str) -> bool:
        """A header that the gateway's credential replaces stays until then, since a signer reads it."""
        return (
            (folded := folded_header(name)) in self._login_headers
            and folded not in places.own_headers
            and _digest(action, tokens.token_in(value) or "") in self._logins
        )


def _sent_in(head: RequestHead, names: frozenset[str], token: str | None) -> Headers:
    """The client's headers of these names, but for any that holds the agent's token."""
    lines = tuple(line for line in for_upstream(head.raw_headers, "") if folded_header(line[0]) in names)
    return tokens.headers_without(token, lines) if token else lines


def _digest(action: Action, secret: str) -> bytes:
    return sha256(f"{action.agent.id}\n{secret}".encode(errors="backslashreplace")).digest()
