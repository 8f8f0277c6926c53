"""Requests that wait for a person, and the grants that release them.

A request that policy will not decide alone opens an *approval*, and its connection is *held* for a while. The
approval has a *binding*, a hash by which the same request is recognised when it comes again, and a *preview*,
which is what the person reads. Their *answers* make a *grant*, which lets one request through, and perhaps a
*window*, which lets the agent through that rule for a time.

- `approval`: one approval and its statuses. `store` keeps them all, and expires them.
- `approvals`: the agent's side, which opens an approval and waits. `holds` has the waiting connections,
  `cancellations` recognises an MCP client that gives up, and `grant` has what the agent is told.
- `inbox`: the person's side, which approves, denies and revokes. `quorum` decides whether an answer comes
  from one more person, `demands` has what else a rule asks of them, `windows` says what a window releases,
  and `feed` tells clients of changes.
- `host_questions` asks about a host outside the config. The answer is an `allowance`, kept in
  `allowances`.
- `tool_pins` keeps the definitions of MCP tools, and the changes to them that wait for a person.
- `slack_links` says which Slack account answers as which user.
- `rejoined` remembers which run waits for another's approval.
- `binding`: what makes two requests the same. `multipart` splits forms for it and for the preview.
- `outline` parses and truncates a request, `preview` masks it with the help of `held_secrets`, and
  `revealing` stores the fuller view that an approver can ask for. `protobuf` decodes gRPC messages.
- `narrator` gives a request its sentence, and `shown` is the record of what the approver saw.
- `links`, `metrics`: URLs of the console, and Prometheus metrics.
"""
