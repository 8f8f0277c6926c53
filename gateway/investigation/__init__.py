"""Answers an investigator's questions from the audit log.

A *view* reads events through `Records` and joins or counts them. It takes an `EventFilter` that already holds
what the caller may see, and only ever narrows it.

- `actions`, `approvals`, `runs`, `lifecycle`: one record for each request, approval, run or administrative
  change.
- `requests`: the filter on requests. `held_requests` ties verdicts to their approvals for it.
- `summarizing`: the job that keeps lists and totals quick on a long log. `standings` works out for it what
  became of each held request.
- `totals`: counts, tokens and cost over a period, added up from the cached groups of `rollups`.
  `request_totals` makes them agree with a list of requests.
- `floods`: the refused requests that a flood's event counts, which have no events of their own.
- `forensics`: all about one run, actor or credential. `graph` has what a run touched.
- `anomalies`: the job that compares each agent with its baseline, which `baselines` defines.
- `reading`, `summaries`: paging, periods and counting, and one line of text for an event.
- `reports`, `export`: the same data, as files for someone else.
- `telemetry`: spans and records, sent on as they are written.
"""
