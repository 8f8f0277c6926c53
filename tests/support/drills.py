"""What the runbook's drills do to a gateway, and wait for."""

import re

from tests.support.waiting import eventually


def reconfigure(gateway, **config):
    before = gateway.metric("gateway_config_reloads_total", result="applied")
    gateway.config |= config
    gateway.write("gateway.yaml", gateway.config)
    eventually(lambda: gateway.metric("gateway_config_reloads_total", result="applied") > before)


def rises(gateway, metric):
    eventually(lambda: gateway.metric(metric) > 0, 90)


def falls(gateway, metric):
    eventually(lambda: gateway.metric(metric) == 0, 90)


def public_key(text):
    return re.search(r"credential-gateway/\S+\+\S+", text)[0]
