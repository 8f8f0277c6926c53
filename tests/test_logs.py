import json
import logging
import sys
from urllib.parse import quote

import pytest

from gateway.telemetry.process_log import JsonFormatter, TextFormatter
from gateway.util.secrecy import KnownSecrets

SECRET = 'sk-Zq83/"Xv+LmT0aPw7'


def formatted(formatter, message, **fields):
    secrets = KnownSecrets()
    secrets.add(SECRET)
    return formatter(secrets).format(logging.makeLogRecord({"msg": message, "levelname": "INFO", **fields}))


def test_a_message_is_one_line_of_json():
    line = formatted(JsonFormatter, "two\nlines", name="gateway.proxy", created=0, status=200)
    assert "\n" not in line
    assert json.loads(line) == {
        "time": "1970-01-01T00:00:00.000Z",
        "level": "info",
        "logger": "gateway.proxy",
        "message": "two\nlines",
        "status": 200,
    }


@pytest.mark.parametrize("formatter", [JsonFormatter, TextFormatter])
def test_a_known_secret_is_masked_wherever_it_is(formatter):
    try:
        raise ValueError(f"https://a.test/?key={quote(SECRET)}")
    except ValueError:
        line = formatted(formatter, SECRET, nested={SECRET: [SECRET.encode()]}, exc_info=sys.exc_info())
    assert "Zq83" not in line
    assert line.count("[REDACTED]") == 4


def test_text_cannot_steer_the_terminal():
    assert formatted(TextFormatter, "a\x1b[2J", path="\x9b2J\u202e").isprintable()
