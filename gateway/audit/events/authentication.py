"""The events of sign-ins and short-lived tokens."""

from typing import Any, Literal, NotRequired, TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class SignInDetails(TypedDict):
    method: Literal["key", "link"]


class AuthFailure(TypedDict):
    reason: str
    # One event stands for the failures that were too many to record singly.
    count: NotRequired[int]
    sources: NotRequired[list[dict[str, Any]]]


class TokenTerms(TypedDict, total=False):
    scopes: list[str]  # a sign-in link has none
    lifetime: int  # in seconds


class TokenIntrospection(TokenTerms):
    active: bool


class TokenRevocation(TokenTerms, StateChange):
    pass


AUTH_LOGIN = EventType("auth.login", "access", SignInDetails)
AUTH_LOGOUT = EventType("auth.logout", "access", NoPayload)
AUTH_FAILED = EventType("auth.failed", "security", AuthFailure, "warning", "failure")

TOKEN_ISSUED = EventType("token.issued", "access", TokenTerms)
TOKEN_INTROSPECTED = EventType("token.introspected", "access", TokenIntrospection)
TOKEN_REVOKED = EventType("token.revoked", "lifecycle", TokenRevocation)
