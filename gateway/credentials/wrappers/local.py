"""A master key on this machine: random text in a variable or a file."""

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from gateway.credentials.cipher import KEY_BYTES, Cipher
from gateway.credentials.wrappers import Context, associated_data, does_not_fit

MIN_LENGTH = 32


class LocalWrapper:
    def __init__(self, text: str) -> None:
        if len(text) < MIN_LENGTH:
            raise ValueError(
                f"a master key needs {MIN_LENGTH} random characters, as `openssl rand -base64 32` gives"
            )
        derived = HKDF(SHA256(), KEY_BYTES + 8, None, b"credential-gateway master key v1").derive(
            text.encode()
        )
        self._cipher = Cipher(derived[:KEY_BYTES])
        self.name = f"local:{derived[KEY_BYTES:].hex()}"

    async def wrap(self, key: bytes, context: Context) -> str:
        return self._cipher.encrypt(key, associated_data(context))

    async def unwrap(self, wrapped: str, context: Context) -> bytes:
        try:
            return self._cipher.decrypt(wrapped, associated_data(context))
        except ValueError:
            raise does_not_fit(self) from None
