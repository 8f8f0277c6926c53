"""Keeps one caller from taking everyone's time or room.

A *caller* is an agent, a user, or everyone who has shown no token on one port. A caller who is alone may use
all there is. Once others want some, it gets no more than its share.

- `scheduler` shares the event loop's time, and `turns` breaks long work up for it.
- `capacity` shares anything that can be counted, such as bytes of buffer.
- `connections` shares a port's connections, and ties each to its caller's time.
- `ratelimit` counts requests in a sliding window.
"""
