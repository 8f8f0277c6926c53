"""Sends generated requests through the gateway to real servers, and checks what each server made of them.

- `generator` makes the requests, and `servers` starts the applications in `apps/`.
- Each application appends a report, as a line of JSON, for every request that it acts on.
- `oracle` holds the rules twice: as the gateway loads them, and as plain Python that judges a report.
- `run` puts these together. `guards` takes the gateway's guards out, one at a time, in a copy of its source.

The servers are Django, Flask, FastAPI, Express, Go, PHP, Rack, nginx and Python's `http.server`. The requests
go on kept connections, and about one in seven over HTTP/2. A run fails if a request that a server acted on is
not in the log or breaks a rule, if an ordinary request is refused, or if less than a quarter reach a server.

`make test` sends 1,500 requests, and `make differential SEED=7 COUNT=100000` makes a long run. `make
differential-guards ARGS=shared-host` takes out one guard, and expects a fault. For a new way to misread a
request, teach `generator` to send it and see the run fail. Then write the guard, and list it in `guards`.
"""
