"""The commands that read, prove and back up the log.

- `audit` is the group `gateway audit`, with the sub-commands that read events. `audit_proof` adds those that
  verify and prove, with `audit_witnesses`, and `investigation` those for views, exports and reports.
- `witness` runs a witness, and shows what it has seen.
- `runs` lists, shows, opens and finishes runs.
- `backup` and `restore` copy a data folder to a file and back.
- `view_options` holds the filters and output helpers that several of them share. `local_zone` finds the
  time zone in which a period is meant.
"""
