"""What a pod finds at the other end of its link: a name server, an API, and a server that speaks first."""

import socket
from functools import partial
from types import SimpleNamespace

from gateway.sandbox.network import names
from gateway.sandbox.network.copying import copy_both_ways
from gateway.sandbox.network.serving import Server
from tests.support.chart import Release
from tests.support.containers import OUTSIDE, linked_networks
from tests.support.gateway import API_SECRET
from tests.support.upstream import Upstream

GREETING = b"220 ready\r\n"
# Run in the agent's container as `python -c FETCH URL [direct]`. The image has no curl.
FETCH = """
import os, sys, urllib.error, urllib.request
proxies = urllib.request.ProxyHandler({} if sys.argv[2:] else None)
request = urllib.request.Request(sys.argv[1], headers={"X-Key": os.environ["GATEWAY_TOKEN"]})
try:
    print(urllib.request.build_opener(proxies).open(request, timeout=60).read().decode())
except urllib.error.HTTPError as refusal:
    print(refusal.read().decode())
"""


class Outside:
    def __init__(self, folder):
        self.networks = linked_networks()
        self.network = self.networks[1]
        self.api = self.network.call(Upstream, folder, names=("api.example.test",))
        self._server = self.network.call(self._serve)

    def _serve(self):
        def to_api(client):
            with socket.create_connection(("127.0.0.1", self.api.port)) as api:
                copy_both_ways(client, api)

        queries = socket.socket(type=socket.SOCK_DGRAM)
        queries.bind((OUTSIDE, 53))
        return Server(
            {
                queries: partial(
                    names.answer_one, addresses=SimpleNamespace(address_of=lambda name: OUTSIDE)
                ),
                socket.create_server((OUTSIDE, 443)): to_api,
                socket.create_server((OUTSIDE, 2525)): lambda client: client.sendall(GREETING),
            }
        )

    def release(self, **values):
        service = self.api.service(url="https://api.example.test", ca_file="/etc/gateway/credentials/CA")
        config = {
            "services": {"api": service},
            "passthrough": ["mail.example.test:2525"],
            "network": {"allow_private": [OUTSIDE]},
        }
        release = Release({"credentials": {"existingSecret": "api-keys"}, "config": config, **values})
        release.add_secret("api-keys", API_SECRET=API_SECRET, CA=self.api.ca_file.read_text())
        return release

    def close(self):
        self._server.close()
        self.api.close()
        for network in self.networks:
            network.close()
