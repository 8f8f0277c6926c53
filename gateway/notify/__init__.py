"""Tells people and programs about events. The proxy never waits for any of this.

A *subscription* pairs a *selection* of events with an address on a *channel*. Its *delivery worker* follows
the log from a cursor and turns events into *messages*: one for each event for a program, and one *digest*
of a burst for a person.

- `subscription.py` has the types, `subscriptions.py` stores them, and `checks.py` validates them.
- `dispatcher.py` keeps one `delivery_worker.py` running for each subscription in the whole fleet, and saves
  its `progress.py`. `liveness.py` tells it which gateways are up.
- `wording.py` turns events into a `message.py`, and `sender.py` sends that through one of `channels/`.
- `slack_app/` stands apart from these. It posts approvals to Slack, and takes the answers from there.
"""
