"""Writes the user config, and keeps its services in step with the keys in the environment.

The config is the one that `init` writes, with its own folders, free ports and services. A service that was
added for its key is one line that ends in `# auto`. Only such lines are ever changed.

If a variable such as `OPENAI_BASE_URL` leads to another server, the service's `url` becomes that server, so
that its key goes nowhere else.
"""

import json
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from gateway.cli.background.state import SetupState, read_state
from gateway.config import catalogue
from gateway.config.changes import secret_refs
from gateway.config.documents import MAX_DOCUMENT_BYTES, parse_document
from gateway.config.hosts import BaseUrl
from gateway.config.loading import load_settings
from gateway.config.problems import ConfigError
from gateway.config.secret_values import read_secret
from gateway.config.settings import Settings
from gateway.config.text import read_text
from gateway.errors import StartupError
from gateway.util.files import write_atomically
from gateway.util.user_folders import shown, user_config_file, user_data_folder

_SERVICES = """\
# `gateway run` adds a service when it first sees its key in your environment, and `gateway add` adds others.
# A line that ends in `# auto` follows your environment: if a variable such as OPENAI_BASE_URL leads to
# another server, the key goes there. With `fallback: client`, a tool keeps its own login while there is
# no key.
services:
"""
_AUTO_LINE = re.compile(
    r'^(?P<indent> +)(?P<name>[a-z0-9-]+): \{use: (?P=name)(?:, url: "(?P<url>[^"\n]+)")?'
    r"(?:, with: (?P<values>\{[^{}\n]+\}))?"
    r"(?P<own_login>, auth: \{fallback: client\})?\} +# auto$",
    re.MULTILINE,
)
_SERVICES_KEY = re.compile(r"^services:[ \t]*(?:#.*)?\n(?=(?:[ \t]*(?:#.*)?\n)*(?P<indent> *))", re.MULTILINE)


@dataclass(frozen=True)
class AutoService:
    name: str
    url: str | None = None  # where the user's own base URL variable leads
    own_login: bool = False
    values: str | None = None  # its `with`, as written

    def line(self, indent: str) -> str:
        url = f", url: {json.dumps(self.url)}" if self.url else ""
        auth = ", auth: {fallback: client}" if self.own_login else ""
        values = f", with: {self.values}" if self.values else ""
        return f"{indent}{self.name}: {{use: {self.name}{url}{values}{auth}}}  # auto"


@dataclass
class ConfigPlan:
    """What the user config should hold. Nothing is written until `save`."""

    text: str
    state: SetupState
    is_new: bool
    changed: bool = False
    added: list[str] = field(default_factory=list)
    moved: list[str] = field(default_factory=list)  # services whose URL changes
    warnings: list[str] = field(default_factory=list)

    def save(self) -> None:
        if self.changed:
            write_atomically(user_config_file().resolve(), self.text.encode())  # it may be a link to dotfiles
        if self.changed or read_state() is None:
            self.state.save()


def make_private_folders() -> None:
    for folder in (user_config_file().parent, user_data_folder()):
        try:
            folder.parent.mkdir(0o700, parents=True, exist_ok=True)
            folder.mkdir(0o700, exist_ok=True)
            found = folder.stat()
            if found.st_uid != os.geteuid():
                raise StartupError(f"{folder} belongs to another user. Run this as that user, without sudo.")
            if found.st_mode & 0o077:
                folder.chmod(0o700)
        except OSError as error:
            raise StartupError(
                f"Cannot make {folder}: {error.strerror}. Set HOME, or XDG_CONFIG_HOME and XDG_DATA_HOME, "
                "to a folder that you can write."
            ) from None


def plan_config(held: Collection[str]) -> ConfigPlan:
    """Fits the config to this shell, and to the variables that a running gateway has already."""
    config, state = user_config_file(), read_state() or SetupState()
    if config.exists():
        settings = load_settings(config).value
        plan = ConfigPlan(read_text(config, MAX_DOCUMENT_BYTES).replace("\r\n", "\n"), state, is_new=False)
        present = {*settings.services, *(service.use for service in settings.services.values())}
        wanted = _with_key_in_shell()
    else:
        state.added_services = []
        plan, present = ConfigPlan(_first_config(), state, is_new=True, changed=True), set()
        wanted = [*_with_own_login(), *_with_key_in_shell()]
    plan.text = _AUTO_LINE.sub(lambda line: _followed(plan, line, held), plan.text)
    for name in dict.fromkeys(wanted):
        if name not in present and name not in state.added_services:
            falls_back = catalogue.load_entry(name).own_login and bool(catalogue.key_variables()[name])
            _add(plan, AutoService(name, _users_url(name), falls_back, _users_values(name)))
    return plan


def is_set(variable: str) -> bool:
    return bool(os.environ.get(variable, "").strip())


def _first_config() -> str:
    from gateway.cli.setup.init import example_config

    def path(name: str) -> str:
        return json.dumps(str(user_data_folder() / name), ensure_ascii=False)

    listeners = "".join(f"  {name}: 127.0.0.1:0\n" for name in ("proxy", "admin", "metrics"))
    agent = f'  coder:\n    token: {{file: {path("secrets/coder.token")}}}\n    capabilities: ["*"]\n'
    text = example_config().decode()
    for key, section in {
        "data_dir": f"data_dir: {path('data')}  # the log, keys and certificates\n",
        "listen": f"listen:  # port 0 is any free port; `gateway doctor` shows them\n{listeners}",
        "agents": f"agents:\n{agent}",
        "services": _SERVICES,
        "network": "",
    }.items():
        text = _with_section(text, key, section)
    return text + (
        "\nnetwork:\n  from_environment: true  # use your HTTPS_PROXY, and trust your company's root\n"
    )


def _with_section(text: str, key: str, section: str) -> str:
    """Replaces a top-level key, with the lines below it and the comment above it."""
    return re.sub(rf"^(?:#.*\n)*{key}:.*\n(?:\n* .*\n)*", lambda _: section, text, flags=re.MULTILINE)


def _with_own_login() -> list[str]:
    return [name for name in catalogue.entry_names() if catalogue.load_entry(name).own_login]


def _with_key_in_shell() -> list[str]:
    return [name for name, variables in catalogue.key_variables().items() if any(map(is_set, variables))]


def _has_key(name: str, held: Collection[str]) -> bool:
    return any(is_set(each) or each in held for each in catalogue.key_variables().get(name, ()))


def _users_url(name: str) -> str | None:
    """Gives the URL to which this shell points the service's SDK, if that is not the service's own.

    The shell's key is then that server's, and must not go to the service.
    """
    service = catalogue.load_entry(name).service
    for variable in service.get("base_url_env", ()):
        if is_set(variable):
            try:
                url = BaseUrl.parse(os.environ[variable])
            except ValueError as error:
                raise StartupError(f"{variable} is wrong: {error}.") from None
            if "url" not in service or not f"{service['url']}/".startswith(f"{url.origin}/"):
                return str(url)
    return None


def _users_values(name: str) -> str | None:
    """Gives, as YAML, what this shell says of the values that the entry needs, such as its site."""
    needs = catalogue.load_entry(name).needs.items()
    values = {
        key: os.environ[each].strip() for key, need in needs if (each := need.variable) and is_set(each)
    }
    return json.dumps(values) if values else None


def _followed(plan: ConfigPlan, line: re.Match[str], held: Collection[str]) -> str:
    """A key and its URL change together: a shell without the key leaves the URL of a key that is held."""
    was = AutoService(line["name"], line["url"], bool(line["own_login"]), line["values"])
    if _has_key(was.name, held) and not _has_key(was.name, ()):
        return line[0]
    wanted = replace(was, url=_users_url(was.name), values=_users_values(was.name))
    if wanted == was or _obstacle(wanted):
        return line[0]
    plan.changed = True
    plan.moved.append(was.name)
    return wanted.line(line["indent"])


def _add(plan: ConfigPlan, service: AutoService) -> None:
    """Adds the service if it would work as it is. Otherwise a warning says what the user can do."""
    place = _SERVICES_KEY.search(plan.text)
    obstacle = _obstacle(service) if place else f"`services` in {shown(user_config_file())} has another form"
    if place is None or obstacle:
        plan.warnings.append(f"Did not add {service.name}: {obstacle}. See `gateway add {service.name}`.")
        if not service.own_login:  # so that the warning is given once
            plan.state.added_services.append(service.name)
            plan.changed = True
        return
    plan.text = (
        f"{plan.text[: place.end()]}{service.line(place['indent'] or '  ')}\n{plan.text[place.end() :]}"
    )
    plan.state.added_services.append(service.name)
    plan.added.append(service.name)
    plan.changed = True


def _obstacle(service: AutoService) -> str | None:
    try:
        settings = parse_document(user_config_file(), f"services:\n{service.line('  ')}\n", Settings).value
        for ref in secret_refs(settings).values():
            read_secret(ref)
    except ConfigError as error:
        return error.problems[0].message
    except ValueError as error:
        return str(error)
    return None
