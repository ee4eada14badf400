-- The tables of the store trait. Keys sort as bytes, as they do in RocksDB.
CREATE TABLE sigledger.entries (key bytea PRIMARY KEY, value bytea NOT NULL);
CREATE TABLE sigledger.blobs (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.secrets (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.tiles (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.index (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.snapshot (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.retries (LIKE sigledger.entries INCLUDING ALL);
CREATE TABLE sigledger.notes (LIKE sigledger.entries INCLUDING ALL);

CREATE TABLE sigledger.head (
    is_only boolean PRIMARY KEY DEFAULT true CHECK (is_only),
    size bigint NOT NULL,
    root bytea NOT NULL,
    checkpoint bytea
);
INSERT INTO sigledger.head (size, root) VALUES (0, sha256(''));

-- A write here, once it has committed, shows that all that could be read before it is durable.
CREATE TABLE sigledger.fence (slot integer PRIMARY KEY);

CREATE TABLE sigledger.board (
    name text COLLATE "C" PRIMARY KEY,
    value bytea NOT NULL,
    until_millis bigint NOT NULL
);
CREATE INDEX ON sigledger.board (until_millis);

-- Puts each value, or deletes its row if it is null. No key comes twice. Entries are only inserted.
CREATE FUNCTION sigledger.write(tables text[], keys bytea[], vals bytea[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    target text;
    deletes boolean;
BEGIN
    FOR target, deletes IN
        SELECT t, bool_or(v IS NULL) FROM unnest(tables, vals) AS w (t, v) GROUP BY t ORDER BY t
    LOOP
        IF target = 'entries' THEN
            INSERT INTO sigledger.entries
            SELECT k, v FROM unnest(tables, keys, vals) AS w (t, k, v) WHERE t = target;
            CONTINUE;
        END IF;
        IF deletes THEN
            EXECUTE format(
                'DELETE FROM sigledger.%I WHERE key = ANY (ARRAY(
                    SELECT k FROM unnest($1, $2, $3) AS w (t, k, v) WHERE t = $4 AND v IS NULL))',
                target
            ) USING tables, keys, vals, target;
        END IF;
        EXECUTE format(
            'INSERT INTO sigledger.%I
            SELECT k, v FROM unnest($1, $2, $3) AS w (t, k, v) WHERE t = $4 AND v IS NOT NULL
            ON CONFLICT (key) DO UPDATE SET value = excluded.value',
            target
        ) USING tables, keys, vals, target;
    END LOOP;
END
$$;

-- A whole batch is one statement, so a console that freezes holds no row of the ledger locked.
-- It returns no row if it has committed, and else the head that it found.
CREATE FUNCTION sigledger.extend(
    old_size bigint, old_root bytea, new_size bigint, new_root bytea, is_shared boolean,
    cleared text[], tables text[], keys bytea[], vals bytea[]
) RETURNS TABLE (found_size bigint, found_root bytea)
LANGUAGE plpgsql AS $$
DECLARE
    target text;
BEGIN
    -- A console that was cut off while the ledger was moved has not seen that note.
    IF is_shared AND EXISTS (SELECT FROM sigledger.notes WHERE key = 'transfer') THEN
        RAISE 'the ledger has been moved';
    END IF;
    UPDATE sigledger.head SET size = new_size, root = new_root
    WHERE size = old_size AND root = old_root;
    IF NOT FOUND THEN
        RETURN QUERY SELECT size, root FROM sigledger.head;
        IF NOT FOUND THEN
            RAISE 'the head is missing';
        END IF;
        RETURN;
    END IF;
    FOREACH target IN ARRAY cleared LOOP
        EXECUTE format('DELETE FROM sigledger.%I', target);
    END LOOP;
    IF 'secrets' = ANY (cleared) THEN
        DELETE FROM sigledger.board;
    END IF;
    PERFORM sigledger.write(tables, keys, vals);
END
$$;

-- Rewrites a table without its deleted rows, which takes its owner. All else waits behind its request
-- for the lock, so it gives way to a long reader.
CREATE FUNCTION sigledger.purge(target text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '200ms' AS $$
BEGIN
    IF target <> 'entries' THEN
        EXECUTE format('CLUSTER sigledger.%I USING %I', target, target || '_pkey');
    END IF;
END
$$;

REVOKE ALL ON ALL FUNCTIONS IN SCHEMA sigledger FROM PUBLIC;
REVOKE UPDATE, DELETE, TRUNCATE ON sigledger.entries FROM CURRENT_USER;
