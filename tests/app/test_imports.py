"""A gateway pays in memory and start time only for what it uses."""

import subprocess
import sys

from tests.support.gateway import clean_environment

LOADED_ON_FIRST_USE = {
    *("aiosmtplib", "asyncpg", "botocore", "cbor2", "cel_expr_python", "genai_prices", "google.protobuf"),
    *("graphql", "h11", "h2", "hpack", "jwt", "keyring", "opentelemetry", "pydantic", "python_multipart"),
    *("reportlab", "rfc3161_client", "rich", "standardwebhooks", "tomlkit", "wsproto"),
    *("gateway.audit.proving.verify_file", "gateway.proxy.masking", "gateway.proxy.mcp.servers"),
    *("gateway.proxy.grpc", "gateway.proxy.http2", "gateway.proxy.sockets", "gateway.sandbox"),
}


def test_the_server_loads_no_heavy_library_before_it_needs_one():
    program = "import sys, gateway.app.gateway; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], env=clean_environment(), text=True)
    assert "aiohttp" in loaded.split()
    assert LOADED_ON_FIRST_USE.intersection(loaded.split()) == set()
