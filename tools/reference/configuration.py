"""configuration.md: the config file, environment variables, tool profiles and catalogue entries."""

from pathlib import Path
from typing import get_args

import yaml

from gateway.config import tool_profiles
from gateway.config.auth import Auth, AuthSection
from gateway.config.catalogue import Entry
from gateway.config.secrets import CredentialRef, KeyRef, SecretRef
from gateway.config.settings import Settings
from gateway.config.vault import MasterKey
from tools.reference.markdown import MISSING, code, codes, contents, document, link, table
from tools.reference.sections import VALUES_HEADING, Sections
from tools.reference.source import class_text

VARIABLES_FILE = Path(__file__).with_name("environment.yaml")
AUTH_HEADING = "services.auth"
HEADINGS = ("Top-level keys", "Secrets", "Environment variables", "Tool profiles", "Catalogue entries")
AUTH_TYPES = "Its `type` is one of {choices}. Every type takes these keys, besides its own."


def page() -> str:
    auth_types = get_args(Auth)
    sections = Sections(
        dict.fromkeys(auth_types, link("auth", AUTH_HEADING))
        | dict.fromkeys(_with_subclasses(SecretRef), link("local secret", "Secrets"))
        | dict.fromkeys(_with_subclasses(CredentialRef), link("secret", "Secrets"))
        | {KeyRef: link("secret of many lines", "Secrets"), MasterKey: link("master key", "The master key")}
    )
    settings = sections.keys(Settings, "", 2)
    after_services = next(
        at for at in range(settings.index("## services") + 1, len(settings)) if settings[at].startswith("## ")
    )
    settings[after_services:after_services] = _auth(sections, auth_types)
    return document(
        "Configuration",
        "the types in `gateway/config/`, the tool profiles and `tools/reference/environment.yaml`",
        class_text(Settings),
        contents((*HEADINGS, VALUES_HEADING)),
        "## Top-level keys",
        *settings,
        *_secrets(sections),
        "## Environment variables",
        _variables(),
        *sections.section(tool_profiles.ToolProfile, "Tool profiles", path="profile"),
        "### The built-in profiles",
        _profiles(),
        *sections.section(Entry, "Catalogue entries", path="entry"),
        *sections.kinds_of_values(),
    )


def _with_subclasses(kind: type[SecretRef]) -> list[type]:
    return [kind, *(each for subclass in kind.__subclasses__() for each in _with_subclasses(subclass))]


def _auth(sections: Sections, kinds: tuple[type[AuthSection], ...]) -> list[str]:
    tags = {kind: str(kind.__struct_config__.tag) for kind in kinds}
    choices = ", ".join(link(code(tag), f"Auth type {tag}") for tag in tags.values())
    blocks = [
        f"### {AUTH_HEADING}",
        class_text(AuthSection),
        AUTH_TYPES.format(choices=choices),
        *sections.keys(AuthSection, AUTH_HEADING, 4),
    ]
    for kind, tag in tags.items():
        blocks += [f"#### Auth type `{tag}`", class_text(kind) or MISSING]
        blocks += sections.keys(kind, AUTH_HEADING, 4, without=AuthSection.__struct_fields__)
    return blocks


def _secrets(sections: Sections) -> list[str]:
    return [
        "## Secrets",
        class_text(SecretRef),
        *sections.keys(SecretRef, "secret", 3),
        class_text(CredentialRef),
        *sections.keys(CredentialRef, "secret", 3, without=SecretRef.__struct_fields__),
        "### The master key",
        class_text(MasterKey),
        *sections.keys(MasterKey, "vault.master_key", 4, without=SecretRef.__struct_fields__),
    ]


def _variables() -> str:
    meanings = yaml.safe_load(VARIABLES_FILE.read_text())
    return table(
        ("Variable", "Meaning"), ((codes(names.split(", ")), text) for names, text in meanings.items())
    )


def _profiles() -> str:
    rows = []
    for path in sorted(tool_profiles.SHIPPED_FOLDER.glob("*.yaml")):
        profile = tool_profiles.load_profile(path)
        calls = profile.calls
        rows.append(
            (
                f"[`{path.stem}`](../../gateway/profiles/{path.name})",
                profile.title,
                codes(profile.commands),
                code(profile.key) if profile.key else "",
                codes(dict.fromkeys(call.origin.host for call in (*calls.needed, *calls.login))),
                codes(folder.path for folder in profile.folders),
            )
        )
    return table(("Profile", "Tool", "Commands", "Key", "Hosts of the calls that it needs", "Folders"), rows)
