"""Every link of the manual, and every mention of a page elsewhere, leads somewhere."""

import re
from urllib.parse import unquote, urlsplit

from tests.support.gateway import ROOT
from tests.support.manual import PAGES, anchors, links, name_of

MENTION = re.compile(r"(?<![\w/.-])docs/[\w/-]+\.md(?:#[\w-]+)?")
MENTIONING = ("gateway", "helm", "policies", "tools", "benchmarks", "tests/support", "tests/deploy")
TEXT_FILES = {".py", ".yaml", ".json", ".js", ".html", ".tpl", ".txt", ".sh", ".md"}


def resolves(target, folder, page=None):
    path, _, anchor = unquote(target).partition("#")
    file = (folder / path).resolve() if path else page
    return file.exists() and (not anchor or (file.suffix == ".md" and anchor in anchors(file)))


def test_each_relative_link_leads_to_a_file_and_a_heading():
    relative = [(page, link) for page in PAGES for link in links(page) if not urlsplit(link).scheme]
    assert len(relative) > 500
    assert [
        f"{name_of(page)}: {link}" for page, link in relative if not resolves(link, page.parent, page)
    ] == []


def test_each_page_can_be_reached_from_the_readme():
    reached = [ROOT / "README.md"]
    for page in reached:
        targets = {(page.parent / link.partition("#")[0]).resolve() for link in links(page)}
        reached += [each for each in PAGES if each in targets and each not in reached]
    assert [name_of(page) for page in PAGES if page not in reached] == []


def test_each_mention_of_a_page_in_the_source_and_the_chart_is_right():
    files = [
        file for folder in MENTIONING for file in (ROOT / folder).rglob("*") if file.suffix in TEXT_FILES
    ]
    files += [ROOT / name for name in ("config.example.yaml", "Dockerfile", "Makefile", "pyproject.toml")]
    mentions = [(file, each) for file in files for each in MENTION.findall(file.read_text())]
    assert len(mentions) > 20
    assert [f"{name_of(file)}: {each}" for file, each in mentions if not resolves(each, ROOT)] == []
