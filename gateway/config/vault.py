"""The vault's master key, and the outside services that hold keys or secrets."""

from pathlib import Path

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section

MASTER_KEY_VARIABLE = "GATEWAY_MASTER_KEY"


class MasterKey(SecretRef, kw_only=True):
    """The key that protects the vault.

    Each credential is encrypted with AES-256-GCM under its owner's data key, and the master key wraps the
    data keys.

    A master key in a variable or a file needs at least 32 random characters, as `openssl rand -base64 32`
    prints.

    With a wrong key, the gateway does not start and changes nothing. If KMS or the transit engine is out of
    reach, it starts, and only what needs the vault fails. `gateway vault status` tries the key, and [the
    runbook](../runbook.md#the-master-key) says how to rotate it.

    If the key is lost, nothing can open the stored secrets. To start with an empty vault, stop the gateways,
    and run this on `<data_dir>/control.db` or the fleet's database. Then store the credentials and register
    the webhooks again.

    ```sql
    DELETE FROM documents WHERE collection IN ('data_keys', 'credentials', 'oauth_tokens', 'connections');
    ```
    """

    aws_kms: str | None = None
    """The id, ARN or alias of a symmetric AWS KMS key, on which the gateway needs `kms:Encrypt` and
    `kms:Decrypt`. A multi-Region key opens through any replica, so disable every replica to lock the vault.
    """
    transit: str | None = None
    """The mount and name of an `aes256-gcm96` key in the transit engine of `vault.server`, as in
    `transit/gateway`. The token needs `update` on `transit/encrypt/gateway` and `transit/decrypt/gateway`.
    """

    def __post_init__(self) -> None:
        if [self.env, self.file, self.aws_kms, self.transit].count(None) != 3:
            raise ValueError("a master key has one source: `env`, `file`, `aws_kms` or `transit`")
        self._check_variable_name()
        if self.transit is not None and "/" not in self.transit.strip("/"):
            raise ValueError("`transit` takes the mount and the key's name, as in transit/gateway")

    @property
    def uses_aws_sign_in(self) -> bool:
        return bool(self.aws_kms)

    def __str__(self) -> str:
        if self.aws_kms:
            return f"aws_kms:{self.aws_kms}"
        return f"transit:{self.transit}" if self.transit else super().__str__()


class VaultServer(Section, kw_only=True):
    """A HashiCorp Vault or OpenBao server."""

    url: BaseUrl
    """The server's address. A standby's redirect to the active node is followed, twice at most."""
    token: SecretRef
    """The gateway's token for it. The gateway neither signs in nor renews the token, so let Vault Agent keep
    a token file fresh.
    """
    namespace: str | None = None
    """The namespace that holds the secrets and keys."""
    ca_file: Path | None = None
    """Further certificates to trust for the server."""


class AwsAccount(Section, kw_only=True):
    """How the gateway reaches AWS KMS and Secrets Manager.

    It signs in as any SDK does: by its environment, its profile or its role. This needs the `aws` extra.
    """

    region: str | None = None
    """The Region of a key or secret that is not named by its ARN. Without it, the gateway takes the first of
    `AWS_DEFAULT_REGION`, the profile's Region and `AWS_REGION`.
    """
    endpoint_url: BaseUrl | None = None
    """An address to call in place of AWS's own."""


class VaultSettings(Section, kw_only=True):
    """The vault is the gateway's encrypted store of users' credentials.

    This section also names the outside services that hold secrets or the master key.

    ```yaml
    vault:
      server: {url: "https://bao.example.com:8200", token: {file: /run/bao/token}}
      master_key: {transit: transit/gateway}
    ```
    """

    master_key: MasterKey | None = None
    """Without it, the key is `GATEWAY_MASTER_KEY`, or else `<data_dir>/keys/master.key`, which is made when
    it is first needed. That file protects a copy of the database, but not a copy of the whole folder. A fleet
    makes no key, so give each of its gateways the same one.
    """
    previous_master_keys: tuple[MasterKey, ...] = ()
    """Earlier master keys, which still open the vault while you move to a new one. The two default places
    need not be listed.
    """
    server: VaultServer | None = None
    aws: AwsAccount = AwsAccount()
    secret_cache: Duration = Duration(300)
    """How long a secret from an outside source is used. It is renewed in the background shortly before that
    time ends.
    """
    command_timeout: Duration = Duration(30)
    """How long a secret's command, or the keychain, may take. It can be 10m at most."""
    key_cache: Duration = Duration(3600)
    """How long an unwrapped data key stays in memory."""

    def __post_init__(self) -> None:
        if not 0 < self.command_timeout <= 600:
            raise ValueError("command_timeout must be longer than zero, and 10m at most")
        keys = (self.master_key, *self.previous_master_keys)
        if self.server is None and any(key and key.transit for key in keys):
            raise ValueError("a `transit` master key needs `server`, with its url and token")
