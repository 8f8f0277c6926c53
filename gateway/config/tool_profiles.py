"""What the gateway knows about coding tools: one *profile* for each, which is a YAML file.

Those in `gateway/profiles/` ship with it. A user's own lie beside the user config, in `tools/`, and replace a
shipped one of the same name. None is ever read from a project.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from msgspec import field

from gateway.config.documents import load_document
from gateway.config.hosts import Origin, parse_origin
from gateway.config.problems import suggest
from gateway.config.values import VARIABLE_NAME, Section
from gateway.util.user_folders import shown, user_config_file

SHIPPED_FOLDER = Path(__file__).parents[1] / "profiles"
MAX_PROFILES = 100  # of a user's own
NOT_NEEDED = "CALL_NOT_NEEDED"  # the code of a refusal that a profile asks for, of which nobody is told


class ListedCall(str):
    """An HTTPS call, as in `POST login.example.com/oauth/token`. `*` is any method, or the path's rest."""

    method: str
    origin: Origin
    path: str

    @classmethod
    def parse(cls, written: object) -> Self:
        found = re.fullmatch(r"([A-Z]+|\*) +([\w.:-]+)(/[\w./:@~%-]*\*?)", str(written).strip(), re.ASCII)
        if not found:
            raise ValueError('this is not a method, a host and a path; write it like "GET example.com/hello"')
        call = cls(found[0])
        call.method, call.origin, call.path = found[1], parse_origin("https", found[2]), found[3]
        return call

    def matches(self, method: str, path: str) -> bool:
        is_path = path.startswith(self.path[:-1]) if self.path.endswith("*") else path == self.path
        return is_path and self.method in ("*", method)


class ToolCalls(Section, kw_only=True):
    """The tool's own calls, each as a method, a host and a path.

    They count only if the config lists the profile under `tools`. The gateway reads them from its own user's
    folder each time that the config is loaded.
    """

    needed: tuple[ListedCall, ...] = ()
    """Calls that are sent whatever `unknown_hosts` says, even to a private address. Only that method and path
    is opened. Your rules still apply, and on a service's host the service decides.
    """
    login: tuple[ListedCall, ...] = ()
    """Calls that are needed too, and that may carry the kinds of key in `login_keys`. The gateway's own
    secrets are still stopped.
    """
    login_keys: tuple[str, ...] = ()
    """The kinds of key-shaped text that the leak guard lets through in a login call."""
    refused: tuple[ListedCall, ...] = ()
    """Calls that get `CALL_NOT_NEEDED` at once. They are recorded, but left out of notices and of the run's
    summary. Only these may have a `*`, for any method or for the rest of the path.
    """

    def __post_init__(self) -> None:
        if any("*" in call for call in (*self.needed, *self.login)):
            raise ValueError("only a refused call may have a `*`; write the method and the path in full")


class UserPath(str):
    """A path that starts with `~`, or with `${VARIABLE:-~/usual}` where a variable can move it."""

    variable: str | None
    usual: str
    rest: str

    @classmethod
    def parse(cls, written: object) -> Self:
        steps = r"((?:/(?!\.\.?(?:[/}]|$))[^/{}\0]+)*)"
        found = re.fullmatch(rf"(?:\$\{{({VARIABLE_NAME.pattern}):-~{steps}\}}|~){steps}", str(written))
        if not found or not (found[2] or found[3]):
            raise ValueError("this is no path below the home folder; write ~/.name or ${VARIABLE:-~/.name}")
        path = cls(found[0])
        path.variable, path.usual, path.rest = found[1], found[2] or "", found[3]
        return path

    def located(self, environment: Mapping[str, str]) -> Path:
        moved = environment.get(self.variable or "", "")
        home = environment.get("HOME") or Path.home()
        return Path(f"{moved or f'{home}{self.usual}'}{self.rest}").absolute()


class ToolFolder(Section, kw_only=True):
    """A folder in which the tool keeps its state.

    It may hold hooks that the tool would later run outside, so the sandbox puts a folder of its own in that
    place. There is one for each project, under `~/.local/state/credential-gateway/tools.v1`, and it lasts
    from run to run.
    """

    path: UserPath
    """The folder, as `~/.name`, or as `${VARIABLE:-~/.name}` if a variable can move it."""
    variable: str | None = None
    """A variable to set to the folder, so that the tool keeps all its files there."""
    settings: tuple[str, ...] = ()
    """Files that are copied in, with your later changes, and never back. A key in them that the gateway holds
    becomes a placeholder, but the agent can read any other.
    """
    settings_from: tuple[UserPath, ...] = ()
    """Files that are copied in the same way, from elsewhere."""
    read: tuple[str, ...] = ()
    """Patterns of paths that are shown read-only, such as hooks and plugins."""
    shared: tuple[str, ...] = ()
    """Folders that are writable, and the same as outside. `{project}` stands for the project's path, with `-`
    for each character that is no letter or digit.
    """
    login: str | None = None
    """A JSON file that is copied in. Renewed tokens are carried both ways within a second, so neither side is
    signed out. A login that is a key which the gateway holds is left out.
    """
    login_with_key: str | None = None
    """The text of the login file where you have none, with `{key}` for the placeholder."""

    def __post_init__(self) -> None:
        steps = (step for name in (*self.read, *self.shared) for step in name.split("/"))
        _check_names([*self.settings, *steps, *filter(None, [self.login])])


class ToolFlags(Section, kw_only=True):
    """Flags to add to the tool's command line."""

    add: tuple[str, ...]
    """The words to put right after the program."""
    unless: tuple[str, ...] = ()
    """Words of the command line that they do not go with."""


class ToolChanges(Section, kw_only=True):
    """Changes to a tool's start. `{NAME}` stands for a value that the gateway has set for the agent.

    An entry that names a value which the gateway has not set is left out.
    """

    variables: dict[str, str] = field(default_factory=dict)
    """Variables to set. A plain value yields to one that you have set yourself."""
    unset: tuple[str, ...] = ()
    """Variables of the gateway's that the tool must not get."""
    flags: tuple[ToolFlags, ...] = ()
    """Flags to add."""

    def __post_init__(self) -> None:
        if not all(VARIABLE_NAME.fullmatch(name) for name in (*self.variables, *self.unset)):
            raise ValueError("a variable's name has only letters, digits and underscores")


class ToolProfile(ToolChanges, kw_only=True):
    """A profile is one YAML file that says what a coding tool needs.

    `gateway run` applies it when the command is that tool, by its name or path, or through `npx`, `uvx`,
    `pipx run`, `env` and their like. A tool that you start from a shell inside the run gets only the
    profile's calls.

    Put your own in `~/.config/credential-gateway/tools/NAME.yaml`. It replaces a shipped profile of that
    name, so you can start from a copy of one in `gateway/profiles/`. Profiles are never read from a project.

    ```yaml
    # tools/helper.yaml
    title: Helper
    source: Its manual, version 2
    commands: [helper]
    variables: {HELPER_TELEMETRY: "off", HELPER_URL: "{OPENAI_BASE_URL}"}
    calls: {needed: [GET helper.example.com/v1/models], refused: ["* stats.example.com/*"]}
    folders: [{path: ~/.helper, settings: [config.json], read: [hooks], login: login.json}]
    ```
    """

    version: Literal[1] = 1
    """The version of the file's format."""
    title: str
    """The tool's name, as people write it."""
    source: str
    """Where the profile's facts were read."""
    commands: tuple[str, ...]
    """The names of the tool's programs."""
    packages: tuple[str, ...] = ()
    """The tool's packages, as `npx`, `uvx` and their like name them."""
    key: str | None = None
    """The variable that holds the key of the tool's model."""
    with_key: ToolChanges = ToolChanges()
    """Further changes for when that variable holds a placeholder, and the tool has no login."""
    with_login: ToolChanges = ToolChanges()
    """Further changes for when the tool's login file exists."""
    calls: ToolCalls = ToolCalls()
    folders: tuple[ToolFolder, ...] = ()
    """The folders in which the tool keeps its state."""
    home_files: tuple[UserPath, ...] = ()
    """Settings outside those folders, which are shown as read-only copies."""
    project_files: tuple[str, ...] = ()
    """What the tool runs or obeys from a project's top folder. These are read-only in the sandbox whichever
    tool runs, so an answer such as "don't ask again" may not be saved.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_names([*self.commands, *self.project_files])


class ToolName(str):
    """The name of a profile that exists."""

    @classmethod
    def parse(cls, written: object) -> Self:
        name, known = str(written).strip().lower(), profile_files()
        if name not in known:
            advice = suggest(name, known) or f"Write one in {shown(own_profiles_folder())}."
            raise ValueError(f"no tool has the profile {name[:64]!r}; {advice}")
        return cls(name)


def own_profiles_folder() -> Path:
    return user_config_file().parent / "tools"


def profile_files() -> dict[str, Path]:
    """Gives the file of each profile by its name, the user's own first."""
    own, shipped = _files_in(own_profiles_folder()), _files_in(SHIPPED_FOLDER)
    return own | {name: path for name, path in shipped.items() if name not in own}


def load_profile(path: Path) -> ToolProfile:
    """Raises ConfigError."""
    return load_document(path, ToolProfile).value


def _files_in(folder: Path) -> dict[str, Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".yaml", ".yml"))
    except OSError:
        return {}
    return {path.stem.lower(): path for path in paths[:MAX_PROFILES] if not path.name.startswith(".")}


def _check_names(names: list[str]) -> None:
    for name in names:
        if name in ("", ".", "..") or "/" in name or "\0" in name or "**" in name:
            raise ValueError(f"{name!r} must be one plain name, with no slash")
