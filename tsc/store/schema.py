"""The format of the store's file. A released migration never changes; a new format adds one.

`time` is the wall clock, and only labels a record. `clock` counts the seconds that the daemon has run, over all its
runs, and decides when a record is old. `number` gives the order of writing.

To change the format, add to the last migration unless that has been released. `tests/tsc/store/formats/` holds files
of each released format.
"""

from tsc.transport.sqlite import FileFormat

FILE_NAME = "store.sqlite3"

_FORMAT_1 = """
CREATE TABLE progress (clock REAL NOT NULL);
INSERT INTO progress VALUES (0);

CREATE TABLE registrations (number INTEGER PRIMARY KEY, radio TEXT NOT NULL UNIQUE);
CREATE TABLE diversions (radio TEXT, traffic TEXT, recipient TEXT NOT NULL, PRIMARY KEY (radio, traffic)) WITHOUT ROWID;
CREATE TABLE barred (radio TEXT PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE overrides (number INTEGER PRIMARY KEY CHECK (number = 1), out_of_service TEXT NOT NULL,
    control_channel INTEGER, fallback INTEGER);
CREATE TABLE open_calls (call TEXT PRIMARY KEY, time REAL NOT NULL, clock REAL NOT NULL, event TEXT NOT NULL)
    WITHOUT ROWID;

CREATE TABLE calls (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, fleet TEXT, type TEXT NOT NULL, outcome TEXT NOT NULL,
    channel INTEGER, emergency INTEGER NOT NULL, sender TEXT NOT NULL, recipient TEXT NOT NULL,
    priority INTEGER NOT NULL, data INTEGER NOT NULL, queue_s REAL NOT NULL, setup_s REAL, duration_s REAL NOT NULL,
    call TEXT NOT NULL, joins TEXT, from_gateway TEXT, to_gateway TEXT, diverted_to TEXT, clock INTEGER NOT NULL
);
CREATE INDEX calls_by_time ON calls (time);
CREATE INDEX calls_by_sender ON calls (sender);
CREATE INDEX calls_by_recipient ON calls (recipient);

CREATE TABLE messages (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, fleet TEXT, type TEXT NOT NULL, outcome TEXT NOT NULL,
    sender TEXT NOT NULL, recipient TEXT NOT NULL, status INTEGER, format TEXT, text TEXT, hex TEXT, bits INTEGER,
    message TEXT NOT NULL, from_gateway TEXT, diverted_to TEXT, clock INTEGER NOT NULL
);
CREATE INDEX messages_by_time ON messages (time);
CREATE INDEX messages_by_sender ON messages (sender);
CREATE INDEX messages_by_recipient ON messages (recipient);

CREATE TABLE alarms (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, alarm TEXT NOT NULL UNIQUE, name TEXT NOT NULL,
    subject TEXT NOT NULL, severity TEXT NOT NULL, text TEXT NOT NULL, active INTEGER NOT NULL,
    acknowledged INTEGER NOT NULL, changed REAL NOT NULL, clock INTEGER NOT NULL
);
CREATE INDEX active_alarms ON alarms (number) WHERE active;

-- The sums of the records above, by the day, so that a year's usage needs no pass over a year's calls.
CREATE TABLE usage (
    day INTEGER, fleet TEXT, type TEXT, outcome TEXT, calls INTEGER, connected INTEGER, emergencies INTEGER,
    duration_s REAL, queue_s REAL, messages INTEGER, PRIMARY KEY (day, fleet, type, outcome)
) WITHOUT ROWID;
CREATE TRIGGER call_added AFTER INSERT ON calls BEGIN
    INSERT INTO usage VALUES (CAST(new.time / 86400 AS INTEGER), coalesce(new.fleet, ''), new.type, new.outcome,
        1, new.setup_s IS NOT NULL, new.emergency, new.duration_s, new.queue_s, 0)
    ON CONFLICT (day, fleet, type, outcome) DO UPDATE SET calls = calls + 1, connected = connected + excluded.connected,
        emergencies = emergencies + excluded.emergencies, duration_s = duration_s + excluded.duration_s,
        queue_s = queue_s + excluded.queue_s;
END;
CREATE TRIGGER call_removed AFTER DELETE ON calls BEGIN
    UPDATE usage SET calls = calls - 1, connected = connected - (old.setup_s IS NOT NULL),
        emergencies = emergencies - old.emergency, duration_s = duration_s - old.duration_s,
        queue_s = queue_s - old.queue_s
    WHERE (day, fleet, type, outcome)
        = (CAST(old.time / 86400 AS INTEGER), coalesce(old.fleet, ''), old.type, old.outcome);
END;
CREATE TRIGGER message_added AFTER INSERT ON messages BEGIN
    INSERT INTO usage VALUES (CAST(new.time / 86400 AS INTEGER), coalesce(new.fleet, ''), new.type, new.outcome,
        0, 0, 0, 0, 0, 1)
    ON CONFLICT (day, fleet, type, outcome) DO UPDATE SET messages = messages + 1;
END;
CREATE TRIGGER message_removed AFTER DELETE ON messages BEGIN
    UPDATE usage SET messages = messages - 1
    WHERE (day, fleet, type, outcome)
        = (CAST(old.time / 86400 AS INTEGER), coalesce(old.fleet, ''), old.type, old.outcome);
END;
CREATE TRIGGER sum_emptied AFTER UPDATE ON usage WHEN new.calls = 0 AND new.messages = 0 BEGIN
    DELETE FROM usage WHERE (day, fleet, type, outcome) = (new.day, new.fleet, new.type, new.outcome);
END;

-- Events that the MQTT broker has not acknowledged yet, and the commands that came from it.
CREATE TABLE outbox (number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
    event TEXT NOT NULL);
CREATE TABLE commands (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, digest TEXT NOT NULL, outcome TEXT,
    detail TEXT NOT NULL);
"""

# Not released yet, so it may still grow: append a block for each subject, and only add tables, columns and indexes.
# It runs before the site's first write, so it must not pass over all records. A file of format 1 that is only read
# shows each new table as empty, and each new column with its default.
_FORMAT_2 = """
ALTER TABLE barred ADD COLUMN reason TEXT;
ALTER TABLE overrides ADD COLUMN off_air INTEGER;
ALTER TABLE alarms ADD COLUMN call TEXT;
ALTER TABLE alarms ADD COLUMN recipient TEXT;
ALTER TABLE alarms ADD COLUMN answered INTEGER;
CREATE TABLE held_messages (number INTEGER PRIMARY KEY, message TEXT NOT NULL UNIQUE, event TEXT NOT NULL);

-- A record stays in the outbox after the broker has had it, so that a subscriber can ask for it again.
ALTER TABLE outbox ADD COLUMN delivered INTEGER NOT NULL DEFAULT 0;
ALTER TABLE outbox ADD COLUMN clock INTEGER NOT NULL DEFAULT 0;
CREATE INDEX undelivered ON outbox (number) WHERE NOT delivered;

-- How many commits there have been, which shows a log that has lost some, and the spool's last change among them.
ALTER TABLE progress ADD COLUMN commits INTEGER NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN spool TEXT;
ALTER TABLE progress ADD COLUMN spooled INTEGER;

-- The latest bars and diversions that were made at this site. They show whether a crash left network.db behind.
CREATE TABLE rule_changes (number INTEGER PRIMARY KEY, event TEXT NOT NULL, radio TEXT NOT NULL, traffic TEXT);

-- What deleted records leave behind, by the local date. One that came from another site counts there instead.
CREATE TABLE fleet_totals (
    number INTEGER PRIMARY KEY, date TEXT, fleet TEXT, type TEXT, outcome TEXT, calls INTEGER, connected INTEGER,
    emergencies INTEGER, duration_s REAL, queue_s REAL, messages INTEGER, UNIQUE (date, fleet, type, outcome)
);
CREATE TABLE radio_totals (
    number INTEGER PRIMARY KEY, date TEXT, fleet TEXT, type TEXT, radio TEXT, calls INTEGER, connected INTEGER,
    emergencies INTEGER, duration_s REAL, queue_s REAL, messages INTEGER, UNIQUE (date, fleet, type, radio)
);
CREATE VIEW deleted (date, fleet, type, outcome, radio, calls, connected, emergencies, duration_s, queue_s, messages)
    AS SELECT 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 WHERE 0;
CREATE TRIGGER totalled INSTEAD OF INSERT ON deleted BEGIN
    INSERT INTO fleet_totals VALUES (NULL, new.date, new.fleet, new.type, new.outcome,
        new.calls, new.connected, new.emergencies, new.duration_s, new.queue_s, new.messages)
    ON CONFLICT (date, fleet, type, outcome) DO UPDATE SET calls = calls + new.calls,
        connected = connected + new.connected, emergencies = emergencies + new.emergencies,
        duration_s = duration_s + new.duration_s, queue_s = queue_s + new.queue_s, messages = messages + new.messages;
    INSERT INTO radio_totals VALUES (NULL, new.date, new.fleet, new.type, new.radio,
        new.calls, new.connected, new.emergencies, new.duration_s, new.queue_s, new.messages)
    ON CONFLICT (date, fleet, type, radio) DO UPDATE SET calls = calls + new.calls,
        connected = connected + new.connected, emergencies = emergencies + new.emergencies,
        duration_s = duration_s + new.duration_s, queue_s = queue_s + new.queue_s, messages = messages + new.messages;
END;
CREATE TRIGGER call_totalled AFTER DELETE ON calls WHEN old.from_gateway IS NOT 'network' BEGIN
    INSERT INTO deleted VALUES (coalesce(date(old.time, 'unixepoch', 'localtime'), ''), coalesce(old.fleet, ''),
        old.type, old.outcome, old.sender, 1, old.setup_s IS NOT NULL, old.emergency, old.duration_s, old.queue_s, 0);
END;
CREATE TRIGGER message_totalled AFTER DELETE ON messages WHEN old.from_gateway IS NOT 'network' BEGIN
    INSERT INTO deleted VALUES (coalesce(date(old.time, 'unixepoch', 'localtime'), ''), coalesce(old.fleet, ''),
        old.type, old.outcome, old.sender, 0, 0, 0, 0, 0, 1);
END;

CREATE TABLE attempts (number INTEGER PRIMARY KEY, time REAL NOT NULL, radio TEXT NOT NULL, site TEXT NOT NULL,
    request TEXT NOT NULL, reason TEXT NOT NULL, quality_db REAL, clock INTEGER NOT NULL);
-- Only in a pair of controllers: the latest changes, and the last that each run made.
CREATE TABLE changes (number INTEGER PRIMARY KEY, run TEXT NOT NULL, change TEXT NOT NULL, subject TEXT,
    lasting INTEGER NOT NULL);
CREATE INDEX changes_by_subject ON changes (subject) WHERE subject IS NOT NULL;
CREATE TABLE runs (run TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;

-- What people have set on the page, as JSON, and who did what there.
CREATE TABLE shelves (shelf TEXT, key TEXT, value TEXT NOT NULL, time REAL NOT NULL, PRIMARY KEY (shelf, key))
    WITHOUT ROWID;
CREATE TABLE audit (number INTEGER PRIMARY KEY, time REAL NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    action TEXT NOT NULL, subject TEXT NOT NULL, detail TEXT NOT NULL, clock INTEGER NOT NULL);

CREATE TABLE positions (number INTEGER PRIMARY KEY, time REAL NOT NULL, radio TEXT NOT NULL, fleet TEXT,
    lat REAL NOT NULL, lon REAL NOT NULL, speed_kmh REAL, course REAL, clock INTEGER NOT NULL);
CREATE INDEX positions_by_radio ON positions (radio);
CREATE TABLE telemetry (number INTEGER PRIMARY KEY, time REAL NOT NULL, radio TEXT NOT NULL, fleet TEXT,
    layout TEXT NOT NULL, readings TEXT NOT NULL, clock INTEGER NOT NULL);
CREATE INDEX telemetry_by_radio ON telemetry (radio, layout);

CREATE TABLE recordings (number INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, call TEXT NOT NULL, time REAL NOT NULL,
    sender TEXT, recipient TEXT, fleet TEXT, emergency INTEGER NOT NULL, bytes INTEGER NOT NULL,
    clock INTEGER NOT NULL);
CREATE INDEX recordings_by_call ON recordings (call);
"""

MIGRATIONS = [_FORMAT_1, _FORMAT_2]
STORE = FileFormat("store", int.from_bytes(b"MPT1"), MIGRATIONS, lock_wait_s=1.0)
