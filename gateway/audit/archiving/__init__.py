"""Moves old records into archives, and backs up a data folder.

An *archive* is a gzipped file of records with their proof. Its *receipt* is the `audit.archived` record that
lists their seqs and the file's hash; verification accepts a missing record only if a receipt lists it. The
stored formats call a receipt a voucher, as in the column `voucher_seq`. *Retention* is the job that makes
archives and later deletes them.

- `schedule.py`: which records are due, by the retention settings.
- `building.py`: `build_archive`, which writes and verifies an archive and makes its receipt.
- `receipts.py`: the format of a receipt, and `ArchiveStore`, the interface of a place that keeps archives.
- `retention.py`: `Archiver`, the retention of one gateway's log, with archives in its data folder. A fleet's
  retention is in `backends/postgres/retention.py`, and uses the same schedule, builder and receipts.
- `archives.py`: `Archives`, which finds the file of a receipt and checks it.
- `backup.py`: the backup and the restore of a whole data folder.
"""
