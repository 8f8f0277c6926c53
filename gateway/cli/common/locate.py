"""Finds the gateway that a config file describes."""

import json
import re
import ssl
from pathlib import Path

from gateway.config.hosts import join_authority
from gateway.config.loading import load_settings, salvage_settings
from gateway.config.problems import ConfigError
from gateway.config.settings import Settings
from gateway.config.text import read_text
from gateway.errors import StartupError

_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")


def settings_of_running(config: Path) -> Settings:
    """Loads the settings that say where a running gateway is, even from a config with errors.

    A gateway keeps serving after a bad edit, and `gateway stop` must still find it. Raises ConfigError if the
    file cannot be read at all, or if an error is in `listen` or `data_dir`.
    """
    try:
        return load_settings(config).value
    except ConfigError as error:
        salvaged = salvage_settings(config)
        if salvaged is None or any(
            problem.where[:1] in (("listen",), ("data_dir",)) for problem in error.problems
        ):
            raise
        return salvaged.value


def listener_url(settings: Settings, name: str) -> str:
    """Returns the URL at which this machine reaches the listener `proxy`, `admin` or `metrics`."""
    address = getattr(settings.listen, name)
    scheme = "https" if settings.listen.tls and name != "metrics" else "http"
    return f"{scheme}://{join_authority(address.local_host, address.port or _bound_port(settings, name))}"


def _bound_port(settings: Settings, name: str) -> int:
    try:
        urls = json.loads((settings.data_dir / "public" / "listen.json").read_bytes())
    except FileNotFoundError:
        return 0
    return int(urls[name].rpartition(":")[2])


def trust_for(settings: Settings) -> ssl.SSLContext | None:
    """Returns a TLS context that trusts only the certificate in the config, or None without TLS.

    The certificate is pinned, so its host names are not checked.
    """
    if settings.listen.tls is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    cert_file = settings.listen.tls.cert_file
    try:
        leaf = _CERTIFICATE.search(read_text(cert_file, 1024**2))
        context.load_verify_locations(cadata=leaf[0] if leaf else "none")
    except (ValueError, ssl.SSLError):
        raise StartupError(
            f"No certificate can be read from {cert_file}. Name the gateway with --url."
        ) from None
    return context
