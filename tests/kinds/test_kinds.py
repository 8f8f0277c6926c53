"""Each auth type, secret source, channel and protocol reader is listed once, and has all of its parts."""

import ast
import importlib
import pkgutil
import re
from typing import get_args

import msgspec
import pytest

from gateway.config.auth import Auth, AuthSection, SecretAuth
from gateway.config.notifications import ChannelName
from gateway.config.secrets import OUTSIDE_SOURCES, KeyRef
from gateway.config.services import ProtocolName
from gateway.credentials.auth.auth_type import AuthType, auth_type_of
from gateway.credentials.sources.source import SecretSource
from gateway.notify.channels import CHANNELS
from gateway.notify.channels.channel import Channel
from gateway.policy.readers import READERS
from gateway.policy.readers.reader import ProtocolReader
from tests.support.chart import Release, container_of
from tests.support.gateway import ROOT

AUTHS = {settings.__struct_config__.tag: settings for settings in get_args(Auth)}
SOURCE = ROOT / "gateway"


@pytest.mark.parametrize(
    ("package", "constant", "kind", "listed"),
    [
        ("gateway.credentials.auth", "AUTH_TYPE", AuthType, tuple(AUTHS)),
        ("gateway.credentials.sources", "SOURCE", SecretSource, OUTSIDE_SOURCES),
        ("gateway.notify.channels", "CHANNEL", Channel, get_args(ChannelName)),
        ("gateway.policy.readers", "READER", ProtocolReader, get_args(ProtocolName)),
    ],
)
def test_the_list_in_the_settings_and_the_modules_agree(package, constant, kind, listed):
    names = [module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__)]
    declared = {name: getattr(importlib.import_module(f"{package}.{name}"), constant, None) for name in names}
    assert {name for name, each in declared.items() if isinstance(each, kind)} == set(listed)


def test_every_auth_type_is_in_the_union_and_its_module_names_its_settings():
    assert set(AuthSection.__subclasses__()) == set(AUTHS.values())
    assert {tag: auth_type_of(settings).settings for tag, settings in AUTHS.items()} == AUTHS


@pytest.mark.parametrize("settings", get_args(SecretAuth))
def test_a_secret_has_several_lines_in_the_vault_exactly_if_it_has_in_a_file(settings):
    [secret] = [field for field in msgspec.structs.fields(settings) if field.name == "secret"]
    assert (KeyRef in get_args(secret.type)) == settings.MULTILINE_SECRET


def test_the_chart_gives_each_auth_type_the_placeholders_that_it_declares():
    """A chart cannot ask the gateway, so `_agent.tpl` names the types that differ from the default."""
    services, expected = {}, set()
    for number, settings in enumerate(get_args(SecretAuth)):
        tag = settings.__struct_config__.tag
        auth = {"type": tag, "secret": {"env": f"KEY_OF_{tag}"}}
        services[f"api{number}"] = {"url": f"https://api{number}.test", "auth": auth}
        expected.update(settings.CLIENT_VARIABLES)
        if settings.CLIENTS_READ_SECRET_VARIABLE:
            expected.add(f"KEY_OF_{tag}")
    agent = container_of(Release({"config": {"services": services}}).pod("StatefulSet"), "agent")
    assert {each["name"] for each in agent["env"] if each.get("value") == "$(GATEWAY_TOKEN)"} == expected


def test_a_channel_that_makes_or_asks_for_a_secret_also_checks_it():
    for name, channel in CHANNELS.items():
        assert channel.check_secret or not (channel.new_secret or channel.secret_label), name


def test_a_reader_declares_operations_under_its_own_name():
    for name, reader in READERS.items():
        assert {kind.protocol for kind in reader.kinds} == ({name} if reader.kinds else set())
        assert reader.kinds or reader.sockets


def test_only_its_own_code_names_an_auth_type():
    # The connect flow and the token endpoint's client belong to OAuth.
    own = (
        "config/auth.py",
        "config/auth_derived.py",
        "credentials/auth/",
        "credentials/connections.py",
        "credentials/token_endpoints",
    )
    names = "|".join(settings.__name__ for settings in get_args(SecretAuth))
    naming = [
        place
        for file in SOURCE.rglob("*.py")
        if not (place := file.relative_to(SOURCE).as_posix()).startswith((*own, "retired.py"))
        and re.search(rf"\b(?:{names})\b", file.read_text())
    ]
    assert naming == []


def test_only_its_own_module_names_a_channel():
    files = [*(SOURCE / "notify").glob("*.py"), SOURCE / "api" / "subscriptions.py"]
    naming = [
        f"{file.name}:{node.lineno}"
        for file in files
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Constant) and node.value in get_args(ChannelName)
    ]
    assert naming == []
