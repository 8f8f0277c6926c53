"""What an agent's launcher must know about the services. It holds no secret."""

import msgspec

from gateway.config.services import Service
from gateway.config.settings import Settings

# By origin: the variables for an SDK's key and base URL, and the path that its base URL ends in.
_SDKS = {
    "https://api.openai.com": ("OPENAI_API_KEY", "OPENAI_BASE_URL", "/v1"),
    "https://api.anthropic.com": ("ANTHROPIC_API_KEY", "ANTHROPIC_BASE_URL", ""),
}


class AgentSetup(msgspec.Struct, frozen=True, kw_only=True):
    placeholders: list[str]  # variables that get the agent's token in place of a key
    base_urls: dict[str, str]  # by variable, a path on the proxy port
    hosts: list[str]  # must go through the proxy, even if they are on loopback


def agent_setup(settings: Settings) -> AgentSetup:
    placeholders: set[str] = set()
    base_urls: dict[str, str] = {}
    hosts = {pattern.host for pattern in settings.passthrough}
    for name, service in settings.services.items():
        placeholders.update(_key_variables(service))
        hosts.update([service.url.origin.host, *(entry.host.host for entry in service.host_entries)])
        key, base_url, path = _SDKS.get(str(service.url.origin), ("", "", ""))
        if key and service.url.path in ("", path):
            placeholders.add(key)
            base_urls.setdefault(base_url, f"/{name}{path.removeprefix(service.url.path)}")
    return AgentSetup(placeholders=sorted(placeholders), base_urls=base_urls, hosts=sorted(hosts))


def _key_variables(service: Service) -> list[str]:
    variables = list(service.placeholder_env)
    for auth in (service.auth, *(entry.auth for entry in service.host_entries if entry.auth)):
        variables += auth.CLIENT_VARIABLES
        if auth.CLIENTS_READ_SECRET_VARIABLE and auth.secret and auth.secret.env:
            variables.append(auth.secret.env)
    return variables
