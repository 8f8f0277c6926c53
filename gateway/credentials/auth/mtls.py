"""A TLS client certificate. The request itself stays as it is."""

import asyncio

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from gateway.config.auth import MutualTlsAuth
from gateway.config.secret_values import read_secret
from gateway.config.secrets import KeyRef
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import AuthType, Present
from gateway.credentials.auth.private_keys import load_private_key
from gateway.credentials.auth.resources import AuthResources
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.secret import missing
from gateway.credentials.sources.reader import Sources
from gateway.network.messages import OutboundRequest
from gateway.network.tls import ClientCertificate

PARSED_LIFETIME = 3600.0


class MutualTls:
    def __init__(self, sources: Sources, cache: Cache[ClientCertificate]) -> None:
        self._sources = sources
        self._cache = cache

    async def present(self, auth: MutualTlsAuth, request: OutboundRequest, secret: str) -> Presented:
        chain = (await self._sources.read(KeyRef(file=auth.cert_file))).value if auth.cert_file else secret

        async def parse() -> Fetched[ClientCertificate]:
            try:
                return Fetched.lasting(await asyncio.to_thread(pair_up, secret, chain), PARSED_LIFETIME)
            except ValueError as error:
                raise missing(f"the secret {error}") from None

        return Presented(request, client_tls=await self._cache.get((secret, chain), parse))


def pair_up(key_pem: str, chain_pem: str) -> ClientCertificate:
    key = load_private_key(key_pem)
    try:
        chain = x509.load_pem_x509_certificates(chain_pem.replace("\\n", "\n").encode())
    except ValueError:
        raise ValueError(
            "has no PEM certificate with it, neither beside the key nor in `cert_file`"
        ) from None
    if chain[0].public_key() != key.public_key():
        raise ValueError("is not the key of the first certificate")
    return ClientCertificate(
        b"".join(certificate.public_bytes(Encoding.PEM) for certificate in chain),
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
    )


def _start(resources: AuthResources) -> Present[MutualTlsAuth]:
    mutual_tls = MutualTls(resources.sources, resources.caches.new("mtls"))
    return lambda auth, request, secret, ca_file: mutual_tls.present(auth, request, secret.value)


def _check_secret(auth: MutualTlsAuth, secret: str) -> None:
    pair_up(secret, (read_secret(KeyRef(file=auth.cert_file)) or "") if auth.cert_file else secret)


AUTH_TYPE = AuthType(
    settings=MutualTlsAuth,
    start=_start,
    check_secret=_check_secret,
    applies_to_presigned=lambda auth, request: True,
    needs_https=True,
)
