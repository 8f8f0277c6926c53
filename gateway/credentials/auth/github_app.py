"""A GitHub App: its private key is exchanged for a token for one installation."""

import asyncio
import re
import time
from functools import partial
from pathlib import Path

import msgspec

from gateway.config.auth import GitHubAppAuth
from gateway.credentials.auth import Presented, basic, bearer
from gateway.credentials.auth.auth_type import AuthType, Present
from gateway.credentials.auth.private_keys import load_rsa_key
from gateway.credentials.auth.resources import AuthResources
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.secret import missing
from gateway.credentials.token_endpoints import TokenEndpoints, usable_for
from gateway.network.messages import OutboundRequest

TOKEN_LIFETIME = 3600  # GitHub's; its `expires_at` would be read by a clock that may differ
CLOCK_DRIFT = 60
ASSERTION_LIFETIME = 540  # GitHub allows ten minutes
_GIT_PATH = re.compile(r"/[^/]+/[^/]+/(info/refs|git-upload-pack|git-receive-pack|info/lfs/[^?]*)(\?|\Z)")


class GitHubApps:
    def __init__(self, endpoints: TokenEndpoints, cache: Cache[str]) -> None:
        self._endpoints = endpoints
        self._cache = cache

    async def present(
        self, auth: GitHubAppAuth, request: OutboundRequest, private_key: str, ca_file: Path | None
    ) -> Presented:
        key = private_key, repr(auth)
        token = await self._cache.get(key, partial(self._fetch, auth, private_key, ca_file))
        if _GIT_PATH.match(request.target):  # git over HTTPS takes only Basic
            presented = basic.present("x-access-token:{secret}", request, token)
        else:
            presented = bearer.present(request, token)
        return msgspec.structs.replace(presented, discard=partial(self._cache.discard, key, token))

    async def _fetch(self, auth: GitHubAppAuth, private_key: str, ca_file: Path | None) -> Fetched[str]:
        url = f"{auth.api_url}/app/installations/{auth.installation_id}/access_tokens"
        headers = {
            "Accept": "application/vnd.github+json",
            "Authorization": f"Bearer {await asyncio.to_thread(_assertion, auth, private_key)}",
            "Content-Type": "application/json",
        }
        limits = {"repositories": auth.repositories, "permissions": auth.permissions}
        body = msgspec.json.encode({name: limit for name, limit in limits.items() if limit})
        reply = await self._endpoints.post(url, headers, body, ca_file)
        grant = self._endpoints.grant_in({"access_token": reply.get("token")}, url)
        return usable_for(grant.access_token, TOKEN_LIFETIME)


def _assertion(auth: GitHubAppAuth, private_key: str) -> str:
    import jwt

    now = int(time.time())
    claims = {"iss": str(auth.app_id), "iat": now - CLOCK_DRIFT, "exp": now + ASSERTION_LIFETIME}
    try:
        return jwt.encode(claims, load_rsa_key(private_key), algorithm="RS256")
    except ValueError as error:
        raise missing(f"the GitHub App's secret {error}") from None


def _start(resources: AuthResources) -> Present[GitHubAppAuth]:
    apps = GitHubApps(resources.endpoints, resources.caches.new("github_app"))
    return lambda auth, request, secret, ca_file: apps.present(auth, request, secret.value, ca_file)


AUTH_TYPE = AuthType(
    settings=GitHubAppAuth, start=_start, check_secret=lambda auth, secret: load_rsa_key(secret)
)
