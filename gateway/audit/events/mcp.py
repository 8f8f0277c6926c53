"""The events of MCP servers that the gateway starts, and of the tools that any MCP server lists."""

from typing import TypedDict

from gateway.audit.events.base import EventType


class ServerStart(TypedDict):
    """Which MCP server was started, and how."""

    program: str
    """The program that was run."""
    confined: bool
    """Whether it runs in a sandbox."""
    resumed: bool
    """True if it continues an earlier session, whose `initialize` is sent to it again."""


class ServerStop(TypedDict):
    """Why an MCP server stopped."""

    reason: str
    """The cause."""


class ToolState(TypedDict, total=False):
    """Which definitions of an MCP tool are accepted after the event."""

    tool: str
    """The tool's name."""
    scope_owner: str | None
    """The owner whose list of tools this is, if each owner has their own."""
    accepted: list[str]
    """The digests of the accepted definitions."""
    pending: str | None
    """The digest of a changed definition that nobody has accepted yet."""
    before: str | None
    """The earlier definition, as JSON."""
    after: str | None
    """The new definition, as JSON."""
    reason: str | None
    """What the person who accepted the change wrote."""


MCP_SERVER_STARTED = EventType("mcp.server_started", "lifecycle", ServerStart)
"""The gateway started a local MCP server."""
MCP_SERVER_STOPPED = EventType("mcp.server_stopped", "lifecycle", ServerStop)
"""A local MCP server stopped."""
MCP_TOOL_SEEN = EventType("mcp.tool_seen", "lifecycle", ToolState)
"""An MCP server listed a tool for the first time, and the gateway remembered its definition."""
MCP_TOOL_CHANGED = EventType("mcp.tool_changed", "security", ToolState, "warning")
"""An MCP server listed a tool with a definition other than the remembered one."""
MCP_TOOL_ACCEPTED = EventType("mcp.tool_accepted", "security", ToolState)
"""A person accepted a tool's changed definition."""
