"""Signing and verifying JWTs.

Each process signs with a key that it makes in memory and never writes anywhere. The store holds only public
keys, each until the last token that it signed has expired. So every gateway of a fleet accepts the others'
tokens, tokens outlive a restart, and no database or backup holds a key that could make one.
"""

import time
from functools import cached_property
from typing import Any

import msgspec
from cryptography.hazmat.primitives.asymmetric import ec

from gateway.control.control import Control
from gateway.util.ids import new_id

ALGORITHM = "ES256"
TOKEN_TYPE = "at+jwt"  # RFC 9068
SPARE_TIME = 3600  # a key is published for this much longer than needed, so that few tokens need a write


class PublicKey(msgspec.Struct, frozen=True, kw_only=True):
    """A JSON Web Key."""

    kid: str
    x: str
    y: str
    kty: str = "EC"
    crv: str = "P-256"
    use: str = "sig"
    alg: str = ALGORITHM


class PublishedKey(msgspec.Struct, frozen=True):
    jwk: PublicKey
    until: float


class Signer:
    def __init__(self, control: Control) -> None:
        self._control = control
        self._published = control.collection("token_keys", PublishedKey)
        self._kid = new_id()

    @cached_property
    def _private_key(self) -> ec.EllipticCurvePrivateKey:
        return ec.generate_private_key(ec.SECP256R1())

    def public_keys(self) -> list[PublicKey]:
        return [key.jwk for key in self._published.values() if key.until > time.time()]

    async def publish(self, until: float) -> None:
        published = self._published.get(self._kid)
        if published and published.until >= until:
            return
        from jwt.algorithms import ECAlgorithm

        point = ECAlgorithm.to_jwk(self._private_key.public_key(), as_dict=True)
        jwk = PublicKey(kid=self._kid, x=point["x"], y=point["y"])
        async with self._control.change() as change:
            published = self._published.get(self._kid)
            if published is None or published.until < until:
                change.put(self._published, self._kid, PublishedKey(jwk, until + SPARE_TIME))
            for kid, key in self._published.items():
                if key.until < time.time() and kid != self._kid:
                    change.delete(self._published, kid)

    async def sign(self, claims: dict[str, Any]) -> str:
        import jwt

        await self.publish(claims["exp"])
        return jwt.encode(claims, self._private_key, ALGORITHM, headers={"kid": self._kid, "typ": TOKEN_TYPE})

    def verify(self, token: str, issuer: str) -> dict[str, Any] | None:
        """The claims of a token that a gateway signed. Whether it has expired is the caller's to check."""
        import jwt

        try:
            published = self._published.get(jwt.get_unverified_header(token).get("kid", ""))
            if published is None:
                return None
            key = jwt.PyJWK(msgspec.structs.asdict(published.jwk))
            # Gateways' clocks differ, so `iat` may lie a moment ahead.
            claims = jwt.decode(
                token,
                key,
                [ALGORITHM],
                issuer=issuer,
                audience=issuer,
                options={"verify_exp": False, "verify_iat": False, "require": ["exp"]},
            )
        except jwt.PyJWTError:
            return None
        return claims if claims["exp"] <= published.until else None
