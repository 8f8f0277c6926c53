"""commands.md: every command with its help and its options."""

import inspect
import re
from collections.abc import Iterator

import click

from gateway.cli.main import COMMANDS, main
from tools.reference import agent_environment
from tools.reference.markdown import (
    MISSING,
    code,
    codes,
    document,
    either,
    first_sentence,
    link,
    sentence,
    table,
)
from tools.reference.type_words import as_yaml, bounds

SHARED_FROM = 10  # an option that this many commands have in the same words is explained once
REPEATABLE = re.compile(r" (It can be repeated|Repeat for more)\.")  # the page shows this with dots
INTRODUCTION = """\
`gateway COMMAND --help` prints the same text as this page, and `gateway --version` prints the version.

Commands print tables for people. With `--json` they print JSON for scripts, and a command that follows events
prints one object on each line. An error goes to standard error, and the exit code is then 1, or 2 for a wrong
option. The [environment variables](configuration.md#environment-variables) say which gateway a command talks
to, and with which key. An option that is shown with `...` can be given several times.
"""

Row = tuple[str, str]


def page() -> str:
    root = click.Context(main, info_name="gateway")
    contexts = list(contexts_below(root))
    rows = [row for context in contexts for row in _options(context)]
    shared = [row for row in dict.fromkeys(rows) if rows.count(row) >= SHARED_FROM]
    blocks = []
    for heading, names in COMMANDS.items():
        blocks.append(f"## {heading}")
        for context in contexts:
            if _path(context).split()[1] in names:
                blocks += _command(context, shared)
    return document(
        "Commands",
        "the help of the commands in `gateway/cli/`",
        INTRODUCTION,
        _overview([context for context in contexts if context.parent is root]),
        "## Common options",
        "Many commands take these options. Each command below says which of them it takes.",
        table(("Option", "Meaning"), shared),
        *blocks,
        agent_environment.SECTION,
    )


def contexts_below(parent: click.Context) -> Iterator[click.Context]:
    """Yields a context for each command below this one that is not hidden, with each group before its own."""
    if isinstance(group := parent.command, click.Group):
        for name in group.list_commands(parent):
            if (command := group.get_command(parent, name)) and not command.hidden:
                context = click.Context(command, parent, name)
                yield context
                yield from contexts_below(context)


def _path(context: click.Context) -> str:
    return f"{_path(context.parent)} {context.info_name}" if context.parent else "gateway"


def _overview(contexts: list[click.Context]) -> str:
    rows = (
        (link(code(each.info_name), _path(each)), first_sentence(_help(each.command))) for each in contexts
    )
    return table(("Command", "Purpose"), rows)


def _command(context: click.Context, shared: list[Row]) -> list[str]:
    command, path, options = context.command, _path(context), _options(context)
    blocks = [f"{'#' * min(len(path.split()) + 1, 4)} {path}"]
    if not isinstance(command, click.Group) or command.invoke_without_command:
        blocks.append(f"```text\n{' '.join([path, *command.collect_usage_pieces(context)])}\n```")
    blocks += [_help(command), table(("Option", "Meaning"), (row for row in options if row not in shared))]
    if common := [re.findall(r"--[\w-]+", row[0])[0] for row in options if row in shared]:
        blocks.append(f"{link('Common options', 'Common options')}: {codes(common)}.")
    if below := [each for each in contexts_below(context) if each.parent is context]:
        blocks.append(_overview(below))
    return blocks


def _help(command: click.Command) -> str:
    """Gives the help as Markdown. A paragraph that click leaves unwrapped becomes a block of code."""
    paragraphs = inspect.cleandoc(command.help or MISSING).partition("\f")[0].split("\n\n")
    paragraphs += inspect.cleandoc(command.epilog or "").split("\n\n")
    return "\n\n".join(
        f"```text\n{inspect.cleandoc(each[1:])}\n```" if each.startswith("\b") else _escaped(each)
        for each in paragraphs
        if each
    )


def _escaped(text: str) -> str:
    """Marks the flags as code, and keeps what else is outside backticks from being read as markup."""
    parts = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][\w-]*|\$?GATEWAY_\w+)", text)
    parts[::2] = (re.sub(r"[<*]", r"\\\g<0>", part) for part in parts[::2])
    parts[1::2] = (code(part.strip("`")) for part in parts[1::2])
    return text if text == MISSING else "".join(parts)


def _options(context: click.Context) -> list[Row]:
    options = (each for each in context.command.params if isinstance(each, click.Option) and not each.hidden)
    return [(_written(option, context), _meaning(option)) for option in options]


def _written(option: click.Option, context: click.Context) -> str:
    *short, long = sorted(option.opts, key=len)
    if not option.is_flag:
        is_choice = isinstance(option.type, click.Choice) and not option.metavar
        long += " " + ("CHOICE" if is_choice else option.make_metavar(context).replace(" RANGE", ""))
        long += "..." if option.multiple else ""
    return codes([*short, long, *option.secondary_opts])


def _meaning(option: click.Option) -> str:
    help, _, default = _escaped(option.help or "").partition("[default: ")
    sentences = [sentence(REPEATABLE.sub("", help))]
    if isinstance(option.type, click.Choice):
        sentences.append(f"It takes {either(map(code, option.type.choices))}.")
    if isinstance(option.type, click.IntRange) and bounds(None, None, option.type.max, None, ""):
        sentences.append(f"It takes a number{bounds(option.type.min, None, option.type.max, None, '')}.")
    if default:
        sentences.append(f"Default: {default.removesuffix(']')}.")
    elif isinstance(option.default, str | int | float) and option.default != "" and not option.is_flag:
        sentences.append(f"Default: {code(as_yaml(option.default))}.")
    if option.required:
        sentences.append("It is required.")
    if isinstance(option.envvar, str) and option.envvar not in default:
        sentences.append(f"{code(option.envvar)} sets it too.")
    return " ".join(sentences)
