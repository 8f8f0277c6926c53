"""Many gateways that act as one, around one PostgreSQL database: their membership, and log shipping.

Each gateway writes its own log first. Its *shipper* copies that log to the database in *shipments*, each a
range of records with their signed head. Queries and verification read this copy
(`gateway.audit.backends.postgres`), so they cover gateways that are long gone. The *membership* says which
gateways are running, stopped or lost.

PostgreSQL serves about 1,000 busy gateways. Every record updates a dozen indexes on one primary, reports read
weeks of records, and every change takes one lock and is then read by every gateway. A budget that all share
costs more than in proportion, because each gateway adds up the shares of all.

- `shipper.py`: `Shipper`, the loop that ships each record exactly once.
- `shipment.py`: `Shipment`, which checks one range of records and inserts it.
- `pacing.py`: `ShippingPace`, which says how long to gather records first.
- `membership.py`: `FleetMembership`, which notices a lost gateway and takes over its unlogged events.
- `absences.py`: `Absences`, which counts the gateways that are down.
- `member.py`: `Member`, one gateway as the API shows it.
- `joining.py`: the checks that a gateway passes before it serves in a fleet.
- `retention_policy.py`: `FleetPolicy`, which keeps the fleet's one retention policy.
- `allowances.py` and `rate_limits.py` lease parts of the limits that all share, through `limit_store.py`.
- `move.py`: starts a fleet from a single gateway's data.
"""
