"""How `gateway run` confines its command."""

from pathlib import Path
from typing import Literal

from gateway.config.values import Section


class SandboxSettings(Section, kw_only=True):
    """How `gateway run` confines its command.

    [The guide](../guides/coding-agent.md#the-sandbox) says what the command can reach. Paths here are not
    patterns, and one that does not exist is skipped.

    ```yaml
    sandbox: {mode: auto, read: [~/datasets], write: [../shared-lib], hide: [./customers]}
    ```

    Without any setting, these files of the project are hidden: `.env`, `.env.*`, `*.env` and `.envrc` (but
    not examples such as `.env.example`), private keys, `.netrc`, `credentials.json`, Terraform state, and
    `.ssh` and `.aws` folders. The search covers the nearest 200,000 entries, 24 folders deep, outside
    `node_modules` and `site-packages`. A file that git tracks shows what git holds of it, and the run warns
    of that.

    These are read-only: git's hooks and config, `.envrc`, `gateway.yaml`, `.vscode`, `.idea`, `.husky`,
    `.pre-commit-config.yaml`, coding tools' project settings such as `.claude` and `.mcp.json`, and your
    shell's start-up files.

    Inside, commits are not signed, and 32-bit programs and io_uring do not work. The system's keyring and the
    entries of your `/etc/hosts` are out of reach. A server cannot listen on `0.0.0.0` at a port that the
    config uses for a host, so use `127.0.0.1`. A nested `gateway run` stays in the same run.

    On macOS, the sandbox has no network of its own. The agent holds its run's token, only clients that follow
    the proxy variables get out, and the agent cannot call its own test servers. DNS queries and the system's
    services stay in reach, and a key in a tool's settings is not replaced.
    """

    RESTRICTING = ("mode", "hide")

    mode: Literal["auto", "required", "off"] = "off"
    """Where the machine cannot confine, `auto` runs the command unconfined after a warning, and `required`
    does not start it. `required` also refuses `--no-sandbox`. With `off`, only `--sandbox` confines a
    command. New configs have `auto`.
    """
    read: tuple[Path, ...] = ()
    """Further paths to show, read-only. This also shows a hidden file, unless it is one of the
    gateway's own.
    """
    write: tuple[Path, ...] = ()
    """Further paths that the command may change. This also lifts the protection of a file such as
    `.vscode/settings.json`, or gives a tool its real folder.
    """
    hide: tuple[Path, ...] = ()
    """Further paths to keep out of reach. If git tracks one, `git add -A` and `git stash` may fail in the
    sandbox.
    """
