"""Environment variables and files."""

import time

from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.secrets import SecretRef
from gateway.credentials.secret import Secret, missing
from gateway.util.secrecy import KnownSecrets

REREAD_AFTER = 1.0  # so that a file that Kubernetes has rotated is picked up


class LocalSecrets:
    def __init__(self, known: KnownSecrets) -> None:
        self._known = known
        self._read: dict[SecretRef, tuple[Secret, float]] = {}

    def read(self, ref: SecretRef) -> Secret:
        now = time.monotonic()
        secret, read_at = self._read.get(ref, (None, 0.0))
        if secret and now - read_at < REREAD_AFTER:
            return secret
        try:
            value = read_secret(ref)
        except ValueError as error:
            raise missing(str(error), variable=ref.env) from None
        if value is None:
            raise missing(describe_absence(ref), variable=ref.env)
        if not ref.MULTILINE:
            self._known.add(value)
        secret = Secret(value=value, id=str(ref))
        self._read[ref] = secret, now
        return secret
