import re

import pytest
from playwright.sync_api import expect


@pytest.fixture(scope="module")
def gateway(start_gateway):
    return start_gateway()


@pytest.mark.parametrize(
    ("at", "label", "choice"),
    [("audit?view=events&start_time=1h", "Outcome", "failure"), ("audit?period=1h", "Risk", "high")],
)
def test_more_filters_replace_the_period_and_each_can_be_removed(new_console, at, label, choice):
    console = new_console().sign_in(at=f"{at}&agent_id=bot")

    console.click("More")
    console.dialog.get_by_label("From").fill("2026-01-02T03:04")
    console.dialog.get_by_label(label).select_option(choice)
    console.submit("Filter")

    chips = console.main.locator("a.chip")
    expect(chips).to_have_text([re.compile("bot"), re.compile("From.*2026"), re.compile(choice)])
    console.main.get_by_role("link", name=f"Remove the filter {label}").click()
    expect(chips).to_have_count(2)
