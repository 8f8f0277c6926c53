"""The secrets that no approver sees: those that the gateway holds, and the keys and tokens that it issued."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.audit.writing.token_shapes import replace_tokens
from gateway.util.secrecy import REDACTED, KnownSecrets, Owner


@dataclass(frozen=True)
class HeldSecrets:
    known: KnownSecrets
    was_issued: Callable[[str], bool]

    def mask(self, text: str, owner: Owner) -> str:
        """Masks the operator's secrets and this owner's. Text that only has a key's shape stays."""
        owners = (None, owner)
        text = self.known.mask(text, owners)
        if "\0" in text:
            # In UTF-16 that was not declared, each character of a secret has a NUL beside it.
            narrow = text.replace("\0", "")
            if (masked := self.mask(narrow, owner)) != narrow:
                return masked
        if " " in text:
            # Decoding a form or a query turns a secret's unescaped `+` into a space.
            undecoded = text.replace(" ", "+")
            if self.known.found_in(undecoded.encode(), owners):
                text = self.known.mask(undecoded, owners)
        return replace_tokens(text, lambda token: REDACTED if self.was_issued(token) else token)
