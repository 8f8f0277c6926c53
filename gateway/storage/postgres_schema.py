"""The tables of a fleet. A released migration is never edited: add the next one.

- `format` counts the migrations that were applied.
- `documents`, `commits`, `outbox` and `leases` hold shared state as versioned JSON, an hour of its changes,
  the events that are not yet shipped, and locks.
- `records` holds each record's line, byte for byte, with columns to filter by, and `heads` holds the signed
  head of each shipment. Both are append-only and partitioned by month.
- `logs` holds each log's newest head, its public keys and its gateway.
- `nodes`, `removed` and `archives` hold tree hashes, the hashes of archived records, and archives.
- `spending` and `spending_saves` hold what each gateway has spent in each run, hour, day and month.
- `allowance_leases` and `rate_leases` hold what gateways have leased of the fleet's limits.

Every table has a replica identity, so a publication FOR ALL TABLES works.
"""

from gateway.storage.postgres_limits import LEASED_LIMITS

SCHEMA = "gateway"
APPLICATION = "credential-gateway"  # the name by which the server knows a gateway's connections

_CONTROL_STATE = f"""
    DO $$ BEGIN  -- a role that was given the schema may lack the right to create one
        IF to_regnamespace('{SCHEMA}') IS NULL THEN CREATE SCHEMA {SCHEMA}; END IF;
    END $$;
    CREATE TABLE format (number integer NOT NULL);
    INSERT INTO format VALUES (0);

    CREATE TABLE documents (
        collection text NOT NULL,
        key text NOT NULL,
        version integer NOT NULL,
        json text NOT NULL,
        position bigint GENERATED ALWAYS AS IDENTITY,
        PRIMARY KEY (collection, key)
    );
    CREATE TABLE commits (revision bigint PRIMARY KEY, collections text[] NOT NULL, keys text[] NOT NULL);
    INSERT INTO commits VALUES (0, '{{}}', '{{}}');
    CREATE TABLE outbox (
        event_id text PRIMARY KEY,
        origin text NOT NULL,
        occurred_at text NOT NULL,
        json text NOT NULL,
        logged boolean NOT NULL DEFAULT false,
        position bigint GENERATED ALWAYS AS IDENTITY
    );
    CREATE TABLE leases (name text PRIMARY KEY, holder text NOT NULL, expires_at timestamptz NOT NULL);
"""

# Timestamps are the log's own text, whose order is time order. So "2026-03" bounds a month.
_SHIPPED_LOGS = """
    CREATE TABLE logs (
        origin text COLLATE "C" PRIMARY KEY,
        size bigint NOT NULL,  -- this and the next three: the newest signed head
        checkpoint text NOT NULL,
        edge bytea NOT NULL,
        handovers text[] NOT NULL,
        keys text[] NOT NULL,
        endorsement text NOT NULL,
        host text NOT NULL DEFAULT '',
        release text NOT NULL DEFAULT '',
        state text NOT NULL DEFAULT 'running',
        written bigint NOT NULL DEFAULT 0,  -- the size of the gateway's own copy, when it was last seen
        joined_at timestamptz NOT NULL DEFAULT now(),
        seen_at timestamptz NOT NULL DEFAULT now(),
        fault text,
        rival_checkpoint text
    );
    CREATE TABLE shipping (position bigint NOT NULL);
    INSERT INTO shipping VALUES (0);

    CREATE TABLE records (
        position bigint NOT NULL,  -- the order of arrival, across all logs
        seq bigint NOT NULL,
        log text COLLATE "C" NOT NULL,
        id text COLLATE "C",
        timestamp text COLLATE "C" NOT NULL,
        type text COLLATE "C",
        category text COLLATE "C",
        severity text COLLATE "C",
        outcome text COLLATE "C",
        actor_type text COLLATE "C",
        actor_id text COLLATE "C",
        key_id text COLLATE "C",
        agent_id text COLLATE "C",
        owner_id text COLLATE "C",
        tenant_id text COLLATE "C",
        service text COLLATE "C",
        resource_type text COLLATE "C",
        resource_id text COLLATE "C",
        source text COLLATE "C",
        ip_address text COLLATE "C",
        run_id text COLLATE "C",
        action_id text COLLATE "C",
        request_id text COLLATE "C",
        trace_id text COLLATE "C",
        metadata jsonb,
        line text NOT NULL
    ) PARTITION BY LIST (category);
    -- Traffic is nearly all of the volume. Kept apart, its months become empty and can be dropped.
    CREATE TABLE records_traffic PARTITION OF records FOR VALUES IN ('execution', 'access')
        PARTITION BY RANGE (timestamp);
    CREATE TABLE records_other PARTITION OF records DEFAULT PARTITION BY RANGE (timestamp);
    CREATE INDEX ON records (position);
    CREATE INDEX ON records (timestamp, position);
    CREATE INDEX ON records (log, seq);
    CREATE INDEX ON records (id);
    CREATE INDEX ON records (type, timestamp);
    CREATE INDEX ON records (category);
    CREATE INDEX ON records (severity) WHERE severity <> 'info';
    CREATE INDEX ON records (outcome) WHERE outcome <> 'success';
    CREATE INDEX ON records (actor_id) WHERE actor_id IS NOT NULL;
    CREATE INDEX ON records (key_id) WHERE key_id IS NOT NULL;
    CREATE INDEX ON records (agent_id, timestamp) WHERE agent_id IS NOT NULL;
    CREATE INDEX ON records (owner_id, timestamp) WHERE owner_id IS NOT NULL;
    CREATE INDEX ON records (tenant_id, timestamp) WHERE tenant_id IS NOT NULL;
    CREATE INDEX ON records (service, timestamp) WHERE service IS NOT NULL;
    CREATE INDEX ON records (resource_id) WHERE resource_id IS NOT NULL;
    CREATE INDEX ON records (ip_address) WHERE ip_address IS NOT NULL;
    CREATE INDEX ON records (run_id) WHERE run_id IS NOT NULL;
    CREATE INDEX ON records (action_id) WHERE action_id IS NOT NULL;
    CREATE INDEX ON records (request_id) WHERE request_id IS NOT NULL;
    CREATE INDEX ON records (trace_id) WHERE trace_id IS NOT NULL;

    CREATE TABLE heads (
        timestamp text COLLATE "C" NOT NULL,
        log text COLLATE "C" NOT NULL,
        size bigint NOT NULL,
        checkpoint text NOT NULL
    ) PARTITION BY RANGE (timestamp);
    CREATE INDEX ON heads (log, size);
    CREATE TABLE nodes (
        log text COLLATE "C", level integer, position bigint, hash bytea NOT NULL,
        PRIMARY KEY (log, level, position)
    );
    CREATE TABLE removed (
        log text COLLATE "C", seq bigint, hash bytea NOT NULL, voucher_log text, voucher_seq bigint NOT NULL,
        PRIMARY KEY (log, seq)
    );
    CREATE TABLE archives (
        voucher_id text COLLATE "C" PRIMARY KEY,  -- of the `audit.archived` record that lists its records
        log text COLLATE "C" NOT NULL,
        categories text[] NOT NULL,
        made_at timestamptz NOT NULL,
        first_seq bigint NOT NULL,
        last_seq bigint NOT NULL,
        to_remove bytea,  -- a bit for each seq from the first on, until they are removed
        sha256 text NOT NULL,
        content bytea  -- until it expires
    );
    ALTER TABLE archives ALTER content SET STORAGE EXTERNAL;  -- compressed already
    CREATE INDEX ON archives (sha256);

    -- These stop accidents. The tables' owner can drop them; verification is what catches that.
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN RAISE 'the audit log is append-only'; END $$;
    CREATE FUNCTION refuse_unless_removed() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF EXISTS (SELECT FROM gateway.removed WHERE log = old.log AND seq = old.seq) THEN RETURN old; END IF;
        RAISE 'the audit log is append-only';
    END $$;
    CREATE TRIGGER no_update BEFORE UPDATE ON records FOR EACH ROW EXECUTE FUNCTION refuse();
    CREATE TRIGGER no_delete BEFORE DELETE ON records FOR EACH ROW EXECUTE FUNCTION refuse_unless_removed();
    CREATE TRIGGER no_change BEFORE UPDATE OR DELETE ON heads FOR EACH ROW EXECUTE FUNCTION refuse();
    CREATE TRIGGER no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON nodes EXECUTE FUNCTION refuse();
    CREATE TRIGGER no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON removed EXECUTE FUNCTION refuse();
    CREATE TRIGGER no_delete BEFORE DELETE OR TRUNCATE ON logs EXECUTE FUNCTION refuse();

    -- Attached, and not created in place, because that would wait for every running query.
    CREATE FUNCTION add_month(parent text, month text) RETURNS void LANGUAGE plpgsql AS $$
    DECLARE name text := parent || '_' || replace(month, '-', '_');
    BEGIN
        IF to_regclass(quote_ident(name)) IS NOT NULL THEN RETURN; END IF;
        EXECUTE format('CREATE TABLE %I (LIKE %I)', name, parent);
        EXECUTE format('CREATE TRIGGER no_truncate BEFORE TRUNCATE ON %I EXECUTE FUNCTION refuse()', name);
        EXECUTE format(
            'ALTER TABLE %I ATTACH PARTITION %I FOR VALUES FROM (%L) TO (%L)',
            parent, name, month, to_char(to_date(month, 'YYYY-MM') + interval '1 month', 'YYYY-MM')
        );
    END $$;
"""

# Shipments commit side by side, so a record can appear after one with a higher position. Before a shipment
# takes its positions from the sequence, it announces the last one given out, as the key of an advisory lock.
# The lowest such key is therefore a position at or below which nothing more can appear.
_ANNOUNCED = "(26487::bigint << 48)"  # the bits that set those keys apart from other locks
_SHIPPING_LOCK = f"hashtextextended('{SCHEMA}.shipping', 0)"
_SIDE_BY_SIDE = f"""
    -- In the order in which running gateways take them. Changes wait only once the long queries have ended.
    SELECT pg_advisory_xact_lock(hashtextextended('{SCHEMA}.roster', 0));
    LOCK TABLE logs IN EXCLUSIVE MODE;
    LOCK TABLE shipping, records, heads, archives;
    SELECT pg_advisory_xact_lock(hashtextextended('{SCHEMA}.documents', 0));

    CREATE SEQUENCE positions MINVALUE 0 START 0;
    SELECT setval('positions', position) FROM shipping;
    DROP TABLE shipping;

    CREATE FUNCTION pause_shipping() RETURNS void LANGUAGE sql
    AS $$ SELECT pg_advisory_xact_lock({_SHIPPING_LOCK}) $$;

    CREATE FUNCTION begin_shipment() RETURNS void LANGUAGE plpgsql AS $$
    DECLARE highest bigint := (SELECT max(position) FROM records);
    BEGIN
        IF highest > (SELECT last_value FROM positions) THEN  -- logical replication leaves sequences behind
            PERFORM pause_shipping();
            PERFORM setval('positions', greatest(highest, last_value)) FROM positions;
        END IF;
        PERFORM pg_advisory_xact_lock_shared({_SHIPPING_LOCK});
        PERFORM pg_advisory_xact_lock_shared({_ANNOUNCED} + last_value) FROM positions;
    END $$;

    -- `newest` is the highest position of a record, and `settled` the highest below which none is to come.
    -- Neither passes a committed record, since after a crash the sequence may give out later ones again.
    CREATE FUNCTION arrival(OUT settled bigint, OUT newest bigint) LANGUAGE plpgsql
    SET search_path = {SCHEMA} SET lock_timeout = '3s' SET jit = off AS $$
    BEGIN
        SELECT coalesce(max(position), 0) INTO newest FROM records;
        SELECT least(newest, min((classid::bigint << 32 | objid::bigint) - {_ANNOUNCED})) INTO settled
        FROM pg_locks
        WHERE locktype = 'advisory' AND objsubid = 1 AND classid::bigint >> 16 = {_ANNOUNCED} >> 48
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database());
    END $$;

    -- Gateways of format 2 that still run read and raise `shipping.position`. They ship one at a time.
    CREATE FUNCTION newest_once_settled() RETURNS bigint LANGUAGE plpgsql AS $$
    DECLARE wanted bigint := (SELECT newest FROM arrival());
    BEGIN
        -- By this statement they pause shipping before they drop a month, and a view has no row to lock.
        IF current_query() = 'SELECT FROM shipping FOR UPDATE' THEN PERFORM pause_shipping(); END IF;
        WHILE (SELECT settled < least(wanted, newest) FROM arrival()) LOOP PERFORM pg_sleep(0.005); END LOOP;
        RETURN wanted;
    END $$;
    CREATE FUNCTION take_positions() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM pause_shipping();
        PERFORM begin_shipment();
        new.position := setval('positions', last_value + new.position - old.position) FROM positions;
        RETURN new;
    END $$;
    CREATE VIEW shipping AS SELECT max(position) AS position FROM newest_once_settled() AS position;
    CREATE TRIGGER take_positions INSTEAD OF UPDATE ON shipping
    FOR EACH ROW EXECUTE FUNCTION take_positions();

    CREATE OR REPLACE FUNCTION add_month(parent text, month text) RETURNS void LANGUAGE plpgsql AS $$
    DECLARE name text := parent || '_' || replace(month, '-', '_');
    BEGIN
        IF to_regclass(quote_ident(name)) IS NOT NULL THEN RETURN; END IF;
        PERFORM pg_advisory_xact_lock(hashtextextended('{SCHEMA}.months', 0));
        IF EXISTS (SELECT FROM pg_tables WHERE schemaname = '{SCHEMA}' AND tablename = name) THEN
            RETURN;
        END IF;
        EXECUTE format('CREATE TABLE %I (LIKE %I)', name, parent);
        EXECUTE format('ALTER TABLE %I REPLICA IDENTITY FULL', name);
        EXECUTE format('CREATE TRIGGER no_truncate BEFORE TRUNCATE ON %I EXECUTE FUNCTION refuse()', name);
        EXECUTE format(
            'ALTER TABLE %I ATTACH PARTITION %I FOR VALUES FROM (%L) TO (%L)',
            parent, name, month, to_char(to_date(month, 'YYYY-MM') + interval '1 month', 'YYYY-MM')
        );
    END $$;

    -- A table in a publication cannot be updated without a replica identity.
    DO $$ DECLARE name regclass; BEGIN
        FOR name IN
            SELECT 'format'::regclass
            UNION ALL SELECT relid FROM pg_partition_tree('records')
            UNION ALL SELECT relid FROM pg_partition_tree('heads')
        LOOP EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', name); END LOOP;
    END $$;

    -- All that an idle gateway asks. As a function it is planned once, also behind a pooler.
    CREATE FUNCTION news(asker text, OUT revision bigint, OUT has_unlogged boolean) LANGUAGE plpgsql
    SET lock_timeout = '3s' AS $$
    BEGIN
        IF pg_is_in_recovery() THEN RAISE read_only_sql_transaction USING MESSAGE = 'it is a standby'; END IF;
        revision := (SELECT max(commits.revision) FROM {SCHEMA}.commits);
        has_unlogged := EXISTS (SELECT FROM {SCHEMA}.outbox WHERE origin = asker AND NOT logged);
    END $$;
    CREATE INDEX ON outbox (origin) WHERE NOT logged;
    CREATE INDEX ON logs (origin) WHERE state = 'running';
    CREATE INDEX ON logs (origin) WHERE fault IS NOT NULL;

    ALTER TABLE archives ADD object text;  -- its s3:// address, while it lies in a bucket
"""

# Each gateway writes only its own rows, so spending needs no lock.
_SPENDING = """
    CREATE TABLE spending (
        account text COLLATE "C",
        gateway text COLLATE "C",
        requests bigint NOT NULL,
        tokens numeric NOT NULL,
        cost float8 NOT NULL,
        used_at float8 NOT NULL,  -- Unix time, by the gateway's clock
        saved_at timestamptz NOT NULL DEFAULT clock_timestamp(),
        PRIMARY KEY (account, gateway)
    );
    CREATE INDEX ON spending (saved_at);
    CREATE TABLE spending_saves (
        gateway text COLLATE "C" PRIMARY KEY,
        at timestamptz NOT NULL,  -- by the gateway's clock, as the times in its log are
        open_calls text[] NOT NULL
    );

    -- What the other gateways have spent, for each account that has changed. Its first row has no account.
    CREATE FUNCTION spent_by_others(asker text, since timestamptz, of_runs boolean, of_periods boolean)
    RETURNS TABLE (
        at timestamptz, own_save timestamptz,
        account text, requests numeric, tokens numeric, cost float8, used_at float8
    ) LANGUAGE plpgsql SET lock_timeout = '3s' SET jit = off AS $$
    BEGIN
        at := clock_timestamp();
        own_save := (SELECT saves.at FROM gateway.spending_saves saves WHERE gateway = asker);
        RETURN NEXT;
        RETURN QUERY SELECT at, own_save, changed.account::text COLLATE "default", sums.*
        FROM (
            SELECT DISTINCT share.account FROM gateway.spending share
            WHERE saved_at > since AND gateway <> asker
                AND CASE WHEN share.account LIKE 'run:%' THEN of_runs ELSE of_periods END
        ) changed, LATERAL (
            SELECT sum(share.requests), sum(share.tokens), sum(share.cost), max(share.used_at)
            FROM gateway.spending share WHERE share.account = changed.account AND gateway <> asker
        ) sums;
    END $$;

    -- A single gateway that moves in, and gateways of format 2, write their spending as documents.
    CREATE FUNCTION copy_spending() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        INSERT INTO gateway.spending AS kept
        SELECT account, gateway, coalesce(requests, 0), coalesce(tokens, 0), coalesce(cost, 0),
            coalesce(used_at, 0)
        FROM json_to_record(new.json::json) AS share (
            account text, gateway text, requests bigint, tokens numeric, cost float8, used_at float8
        )
        ON CONFLICT (account, gateway) DO UPDATE SET requests = excluded.requests, tokens = excluded.tokens,
            cost = excluded.cost, used_at = excluded.used_at, saved_at = excluded.saved_at
        WHERE kept.used_at <= excluded.used_at;
        RETURN new;
    END $$;
    CREATE TRIGGER copy_spending AFTER INSERT OR UPDATE ON documents
    FOR EACH ROW WHEN (new.collection = 'spending') EXECUTE FUNCTION copy_spending();
    UPDATE documents SET json = json WHERE collection = 'spending';
"""

# While a fleet is upgraded, a gateway of format 2 would still destroy archives by its own config.
_ONE_RETENTION = f"""
    CREATE FUNCTION refuse_unless_by_policy() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF current_setting('{SCHEMA}.by_policy', true) = 'on' THEN RETURN new; END IF;
        RAISE 'only the fleet''s retention policy destroys an archive';
    END $$;
    CREATE TRIGGER by_policy BEFORE UPDATE ON archives
    FOR EACH ROW WHEN (old.content IS NOT NULL AND new.content IS NULL)
    EXECUTE FUNCTION refuse_unless_by_policy();
"""

MIGRATIONS = (_CONTROL_STATE, _SHIPPED_LOGS, _SIDE_BY_SIDE, _SPENDING, _ONE_RETENTION, LEASED_LIMITS)
