"""Sends generated requests through the gateway to real servers, and checks what each server made of them.

- `generator` makes the requests, and `servers` starts the applications in `apps/`.
- Each application appends a report, as a line of JSON, for every request that it acts on.
- `oracle` holds the rules twice: as the gateway loads them, and as plain Python that judges a report.
- `run` puts these together. `guards` takes the gateway's guards out, one at a time, in a copy of its source.
"""
