"""Repairs a fleet's database after it has gone back in time.

Every transaction of a gateway first checks that it runs in the database that the gateway last *examined*. If
not, the gateway keeps away from it, and examines it again once its schema is whole. A database has gone back
if its stored *stamp* is another copy's, or if it lacks a commit or a record that the gateway saw there.

The first gateway to find that opens a *recovery*, which ends every open approval. While the recovery is
*gathering*, the fleet refuses requests, and each gateway *reports*: it replays the part of its own log that
the database lacks, and applies its *memory* of what the others took away. Reports come in any order, so a
repair never gives back what another took away. If a gateway that may know more stays absent, the recovery is
*waiting*, with all agents stopped, until that gateway reports or an admin resumes.

A recovery waits for each gateway that ran at the time of the backup or has started since. Meanwhile users'
stored keys and sessions are refused too, unless a gateway was running and in touch within `fleet.lost_after`.
A failover in which a running gateway misses none of the changes that it knew holds up no request and stops no
agent, and its event is a warning unless records were lost.

Keys, credentials and subscriptions that were made since the backup are lost, and a credential that was
replaced since is deleted. An agent or user that was edited before a lost suspension came to light is
suspended. Each gateway saves its spending and ships its records again, so notifications can repeat. What
absent gateways spent is forgotten, and `audit.gap` names a log whose records nobody can ship.

These cases are not repaired:

- A new gateway cannot tell a disk snapshot from a restart of the server. If it connects first, it ends the
  open approvals and records a warning. Revocations return only when an older gateway reports.
- A new gateway takes an empty database for a new fleet.
- A change is lost if its gateway is gone with its disk and no other had seen it. The fleet is then stopped,
  except after a failover as above, or if no other gateway had seen that one join.

The modules are:

- `examiner`: the procedure. Start reading here.
- `recovery`: the stored state of a recovery, and when it may end. `awaited` says whom it waits for.
- `memory`: what a gateway remembers of the shared state, also across a restart.
- `repairs`: one gateway's report, which uses the single gateway's rules. `lost_records` reads the log for it.
- `events`: what a recovery records.
"""
