"""Commands that read a secret from standard input read no more than a secret could need."""

import pytest

from tests.support.gateway import Gateway

LIMIT = 64 * 1024


@pytest.mark.parametrize(
    "command", ["token introspect", "token revoke", "notifications create slack --name team"]
)
def test_input_over_the_limit_is_refused_and_not_sent(tmp_path, start_upstream, command):
    server, folder = start_upstream(tls=False), Gateway(tmp_path)
    server.on("/api/v1/*")(lambda exchange: exchange.reply(400))
    arguments = [*command.split(), "--url", server.url]

    refused = folder.cli(*arguments, input="x" * (LIMIT + 1))
    assert refused.returncode != 0
    assert "larger than the limit of 65,536 bytes" in refused.stderr
    assert "xxx" not in refused.stdout + refused.stderr
    assert not server.seen

    folder.cli(*arguments, input="x" * LIMIT)
    assert b"x" * LIMIT in server.seen[-1].body
