"""`gateway demo`: the real gateway in front of two small sample APIs, and a tour of real calls.

- `session`: starts everything, and serves until it is stopped.
- `workspace`: writes the demo's folder, from `gateway.yaml` and `rules.yaml`.
- `sample_apis`: the shop, the model and a receiver of notifications.
- `tour`: the calls that are shown. `background_traffic` makes more, and `callers` sends both.
"""
