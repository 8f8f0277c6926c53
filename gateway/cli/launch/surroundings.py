"""What a command of `gateway run` starts in: a sandbox or none, and the environment that goes with it."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from gateway.cli.common.inside import SANDBOX_VARIABLE
from gateway.cli.launch.child import Start, start_unconfined
from gateway.cli.launch.confinement import confined, confined_on_macos, wishes_for
from gateway.cli.launch.held_keys import HeldKeys
from gateway.cli.launch.launcher import Launcher
from gateway.cli.launch.placeholder_files import file_contents, file_name
from gateway.cli.launch.preparing import say_keys_withheld, say_note, say_what_is_withheld
from gateway.cli.launch.tools import recognise
from gateway.cli.launch.variables import GatewayAccess, changes_for
from gateway.config.network_environment import bypassed_hosts
from gateway.config.published_port import PublishedPort
from gateway.config.sandbox_preface import SANDBOX_TOKEN
from gateway.config.tool_profiles import ToolProfile


class Surroundings(NamedTuple):
    start: Start
    words: Sequence[str]
    environment: dict[str, str]


@dataclass(frozen=True, repr=False)
class OpenedRun:
    """A command, and the run that was opened for it."""

    words: Sequence[str]
    profiles: Mapping[str, ToolProfile]
    launcher: Launcher
    access: GatewayAccess
    run: Mapping[str, Any]
    direct: Sequence[str]
    published: Sequence[PublishedPort]
    quiet: bool

    def surroundings(self, *, confine: bool) -> AbstractContextManager[Surroundings]:
        """Entering them raises StartupError if a sandbox cannot be made."""
        if confine and sys.platform == "darwin":
            return self._under_seatbelt()
        return self._in_sandbox() if confine else nullcontext(self._unconfined())

    def _unconfined(self) -> Surroundings:
        run, settings = self.run, self.launcher.settings
        changes = changes_for(run["agent_id"], run["token"], self.access, settings, os.environ, self.direct)
        if not self.quiet:
            say_what_is_withheld(changes, self.access.setup, settings)
        if self.published:
            say_note("--publish is not used: outside a sandbox, the command's ports are the host's own.")
        words = self.words
        if tool := recognise(words, self.profiles):
            login = tool.login_file(HeldKeys(changes, self.access.setup, os.environ), os.environ)
            words, changes = tool.started(changes, os.environ, has_login=login is not None)
        environment = changes.applied_to(os.environ) | {"GATEWAY_RUN_ID": run["id"]}
        return Surroundings(start_unconfined, words, environment)

    @contextmanager
    def _under_seatbelt(self) -> Iterator[Surroundings]:
        from gateway.cli.launch.tool_state import ToolState

        state = ToolState(self.profiles, os.environ)
        if tool := recognise(self.words, self.profiles):
            state.share(tool.name)
        wishes = state.added_to(wishes_for(self.words, self.launcher.config, self.launcher.settings))
        with confined_on_macos(wishes, self.access) as start:
            yield self._unconfined()._replace(start=start)

    @contextmanager
    def _in_sandbox(self) -> Iterator[Surroundings]:
        from gateway.cli.launch.tool_state import ToolState
        from gateway.sandbox.network.network import NOT_BY_PROXY, SandboxNetwork

        run, launcher, access = self.run, self.launcher, self.access
        endpoints, trust = access.setup.endpoints, launcher.proxy_trust()
        network = SandboxNetwork(
            access.proxy_url, run["token"], endpoints, access.bundle, trust, self.published
        )
        inside = replace(access, proxy_url=network.proxy_url, bundle=network.bundle)
        contents = file_contents(access.setup, network.bundle)
        paths = {name: str(network.bundle.with_name(file_name(data))) for name, data in contents.items()}
        changes = changes_for(
            run["agent_id"], SANDBOX_TOKEN, inside, launcher.settings, os.environ, files=paths
        )
        bypassed = (
            [] if self.quiet else [each for each in bypassed_hosts(os.environ) if each not in NOT_BY_PROXY]
        )
        if hosts := ", ".join(dict.fromkeys([*self.direct, *bypassed])):
            say_note(
                f"--direct and NO_PROXY have no effect in the sandbox: {hosts} will use the gateway too."
            )
        if not self.quiet:
            say_keys_withheld(changes, launcher.settings)
        words, state = self.words, ToolState(self.profiles, os.environ)
        if tool := recognise(words, self.profiles):
            keys = HeldKeys(changes, access.setup, os.environ)
            login = tool.login_file(keys, os.environ)
            words, changes = tool.started(changes, os.environ, has_login=login is not None)
            state.prepare(tool.name, keys, login)
        environment = changes.applied_to(os.environ) | {"GATEWAY_RUN_ID": run["id"], SANDBOX_VARIABLE: "1"}
        files, variables = network.layout(environment, Path.cwd())
        files |= {Path(paths[name]): data for name, data in contents.items()}
        wishes = state.added_to(replace(wishes_for(words, launcher.config, launcher.settings), files=files))
        with network, state.carrying_login(), confined(wishes, network) as start:
            yield Surroundings(start, words, environment | variables | state.variables)
