"""Whether the identity provider still vouches for a user. A local user needs no word from it."""

from collections.abc import Callable
from typing import Literal

from gateway.identity.entities import Key, User
from gateway.identity.proof import Proof, Refusal

# `unconfirmed`: the provider has not answered in time, and has not ended the sign-in either.
Standing = Literal["confirmed", "unconfirmed", "ended"]


class ProviderStandings:
    def __init__(self) -> None:
        # Set in a fleet, or once the config names a provider. It takes a user, and a sign-in's key id.
        self.look_up: Callable[[User, str | None], Standing] = lambda _user, _key_id: "ended"

    def is_vouched_for(self, user: User) -> bool:
        return user.oidc is None or self.look_up(user, None) == "confirmed"

    def has_access(self, user: User) -> bool:
        """Whether the user is active, and the identity provider has not ended their access."""
        return user.status == "active" and (user.oidc is None or self.look_up(user, None) != "ended")

    def ensure_vouched_for(self, user: User, key: Key, proof: Proof) -> None:
        sign_in_key_id = key.id if key.sign_in else None
        if user.oidc is None and sign_in_key_id is None:
            return
        standing = self.look_up(user, sign_in_key_id)
        if standing == "ended":
            message = f"{user.id} must sign in at the identity provider: in the console, or `gateway login`."
            raise Refusal("sign_in_ended", message, proof)
        # An agent's run goes on while the provider is out of reach.
        if standing == "unconfirmed" and proof.kind != "agent":
            message = f"The identity provider has not confirmed {user.id} in time. Sign in again, or wait."
            raise Refusal("sign_in_unconfirmed", message, proof)
