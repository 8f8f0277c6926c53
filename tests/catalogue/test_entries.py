"""What must hold for every entry and every pack that ships."""

import json

import pytest

from gateway.config import catalogue
from gateway.config.agent_setup import agent_setup
from gateway.config.loading import load_settings
from gateway.policy.conditions import Condition
from gateway.policy.loading import load_policy
from gateway.policy.pack_files import ShippedCondition, load_pack, pack_document
from gateway.policy.rules import listed
from tests.support.catalogue import service_for_entry


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    config = tmp_path_factory.mktemp("all") / "gateway.yaml"
    config.write_text(json.dumps({"services": {n: service_for_entry(n) for n in catalogue.entry_names()}}))
    return load_settings(config)


def test_every_entry_loads_with_its_pack_and_every_pack_has_an_entry(everything):
    policy = load_policy(everything)
    assert {each.origin.pack for each in policy.rules} == set(catalogue.pack_names())


def test_no_entry_sends_a_key_in_the_clear(everything):
    assert {service.url.origin.scheme for service in everything.value.services.values()} == {"https"}


def test_the_quick_list_of_key_variables_agrees_with_the_entries(everything):
    """It finds `{env: ...}` in the text, so an entry must write its secrets in that form."""
    for name, variables in catalogue.key_variables().items():
        parsed = catalogue.secret_variables(catalogue.written_service(name))
        assert variables == tuple(dict.fromkeys(each for group in parsed for each in group)), name
    assert {"GITHUB_TOKEN", "GH_TOKEN", "GOOGLE_API_KEY"} <= set(agent_setup(everything.value).placeholders)


def test_each_needed_value_is_used_and_accepts_its_own_example():
    for name in catalogue.entry_names():
        entry = catalogue.load_entry(name)
        for key, need in entry.needs.items():
            assert f"{{{key}}}" in json.dumps(entry.service), (name, key)
            assert need.accepts(need.example) and need.accepts(need.default or need.example), (name, key)


def test_a_packs_rules_have_its_name_and_match_its_service_only():
    """So a copy of a pack in a user's folder applies to one service, and `check` can tell that it is one."""
    for pack in catalogue.pack_names():
        for rule in load_pack(pack).rules:
            assert rule.name.startswith(f"{pack}-") and listed(rule.match.service) == (pack,), rule.name


def test_the_quick_reading_of_a_pack_agrees_with_the_careful_one():
    for pack in catalogue.pack_names():
        careful = pack_document(pack)
        assert load_pack(pack).rules == careful.value.rules
        assert list(load_pack(pack).lines) == [node.line for node in careful.root.values["rules"].items]
        for source in filter(None, (rule.when for rule in careful.value.rules)):
            assert ShippedCondition(source).variables >= Condition(source).variables, source
