"""Where a secret comes from. Settings never hold the value itself.

Each key of `CredentialRef` but `field` is an outside source, and that is the only list of them. The code that
reads one is in `gateway/credentials/sources/`, in a module named after the key.
"""

import hashlib
import re
import shlex
from pathlib import Path
from typing import ClassVar

from gateway.config.values import VARIABLE_NAME, Section
from gateway.util.words import alternatives


class SecretRef(Section, kw_only=True):
    """The config names the one place where a secret is kept, as in `{env: NAME}` or `{file: PATH}`.

    A secret has up to 32 KiB, and white space around it is trimmed. It is one line, unless its type says that
    it has many. An empty file, a second line or an invisible character stops the start or the reload, with a
    message that does not show the value. A *local secret* takes one of these keys.
    """

    MULTILINE: ClassVar[bool] = False

    env: str | None = None
    """A variable of the environment that the gateway started with."""
    file: Path | None = None
    """A file. A service's secret is read again within a second after its file changes."""

    def __post_init__(self) -> None:
        if (self.env is None) == (self.file is None):
            raise ValueError("a secret has one source: {env: NAME} or {file: PATH}")
        self._check_variable_name()

    def _check_variable_name(self) -> None:
        # Not quoted back: what stands here by mistake is usually the secret.
        if self.env is not None and not VARIABLE_NAME.fullmatch(self.env):
            raise ValueError("`env` takes the name of a variable, as in {env: GITHUB_TOKEN}, with no $")

    @property
    def uses_aws_sign_in(self) -> bool:
        """Whether the gateway reaches it with its own AWS sign-in, which agents must then not inherit."""
        return False

    def part_of(self, text: str) -> str:
        """Gives the part of the variable or file that is the secret."""
        return text

    def __str__(self) -> str:
        return f"env:{self.env}" if self.env else f"file:{self.file}"


class CredentialRef(SecretRef, kw_only=True):
    """A service's secret may also come from an outside source, which one of the following keys names.

    If a service's secret is absent, that service answers `CREDENTIAL_MISSING` and the others work.

    Outside sources are read at the gateway's first request, so that the leak guard knows their secrets, and
    again after `vault.secret_cache`. `gateway check` reads none of them, and `gateway doctor` tries the
    keychain and commands.
    """

    vault_kv: str | None = None
    """A secret of `vault.server`, in version 2 of the KV engine. Write the path as `vault kv get` takes it,
    as in `secret/github`, or as the API does, as in `secret/data/github`. The API's form is tried first.
    """
    aws_secret: str | None = None
    """The name or ARN of a secret in AWS Secrets Manager."""
    keyring: str | None = None
    """An entry of the system's keychain, as the service, a slash and the user. `keyring set github alice`
    stores `github/alice`. The keychain is the Secret Service on Linux, and the login keychain on macOS, where
    it has not been tested.
    """
    command: tuple[str, ...] | None = None
    """A program that prints the secret and exits with 0, with its arguments. It runs as the gateway's user in
    the config's folder, with no shell, terminal or input, and without the variables that hold the config's
    secrets. Its output never appears in an error, so run it yourself to see why it fails.
    """
    field: str | None = None
    """The key to take, if the outside source holds a JSON object. Leave it out if there is only one."""

    def __post_init__(self) -> None:
        sources = (*SecretRef.__struct_fields__, *OUTSIDE_SOURCES)
        if sum(getattr(self, source) is not None for source in sources) != 1:
            raise ValueError(f"a secret has one source: {_any_of(sources)}")
        self._check_variable_name()
        if self.field is not None and not self.is_outside:
            raise ValueError(f"`field` goes with {_any_of(OUTSIDE_SOURCES)}")
        if self.vault_kv is not None and not re.fullmatch(r"[^/]+(/[^/]+)+", self.vault_kv):
            raise ValueError("`vault_kv` takes the mount and the path, as in secret/github")
        if self.keyring is not None and not re.fullmatch(r"[^\0]+/[^/\0]+", self.keyring):
            raise ValueError("`keyring` takes the service and the user, as in github/alice")
        if self.keyring is not None and self.field is not None:
            raise ValueError("an entry of the keychain has no fields; remove `field`")
        if self.command is not None and (not any(self.command[:1]) or "\0" in "".join(self.command)):
            raise ValueError("`command` takes a program and its arguments, as in [pass, show, github]")

    @property
    def is_outside(self) -> bool:
        return self.env is None and self.file is None

    @property
    def outside_place(self) -> tuple[str, str]:
        """The outside source's key, and the secret's name there. Raises ValueError unless `is_outside`."""
        for source in OUTSIDE_SOURCES:
            if (place := getattr(self, source)) is not None:
                return source, place if isinstance(place, str) else shlex.join(place)
        raise ValueError(f"{self} is on this machine")

    @property
    def uses_aws_sign_in(self) -> bool:
        return self.aws_secret is not None

    def __str__(self) -> str:
        if not self.is_outside:
            return super().__str__()
        place = ":".join(self.outside_place)
        if self.command:  # this name reaches records and agents, and an argument may be a password
            place = f"command:{Path(self.command[0]).name}:{hashlib.sha256(place.encode()).hexdigest()[:6]}"
        return f"{place}#{self.field}" if self.field else place


OUTSIDE_SOURCES = tuple(
    key for key in CredentialRef.__struct_fields__ if key not in (*SecretRef.__struct_fields__, "field")
)


class KeyRef(CredentialRef, kw_only=True):
    """A secret of many lines: a PEM key, or a key file in JSON."""

    MULTILINE: ClassVar[bool] = True


def _any_of(keys: tuple[str, ...]) -> str:
    return alternatives([f"`{key}`" for key in keys])
