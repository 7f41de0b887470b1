CREATE TABLE kauri_items (
	key         text COLLATE "C" NOT NULL,
	value       jsonb,
	version     bigint NOT NULL,
	height      bigint NOT NULL,
	time        timestamptz,
	id          text,
	account     text,
	value_text  text,
	value_bytes bytea,
	key_bytes   bytea NOT NULL,
	readers     text[],
	sealed_sha256 text,
	PRIMARY KEY (key, key_bytes)
);

CREATE TABLE kauri_history (
	key         text COLLATE "C" NOT NULL,
	value       jsonb,
	version     bigint NOT NULL,
	height      bigint NOT NULL,
	time        timestamptz,
	id          text,
	account     text,
	deleted     boolean NOT NULL,
	listed      boolean NOT NULL DEFAULT false,
	value_text  text,
	value_bytes bytea,
	key_bytes   bytea NOT NULL,
	readers     text[],
	sealed_sha256 text,
	memo        text,
	change      numeric,
	PRIMARY KEY (key, version, key_bytes)
);

CREATE INDEX ON kauri_history (version);

CREATE TABLE IF NOT EXISTS kauri_mirror (
	chain         text NOT NULL,
	prefix        text NOT NULL,
	version       bigint NOT NULL DEFAULT 0,
	block         text NOT NULL DEFAULT '',
	as_of         timestamptz,
	complete_from bigint NOT NULL DEFAULT 1,
	-- It is unique and always 1, so there is one row.
	format        integer PRIMARY KEY DEFAULT 1,
	readable      text,
	-- It is NULL until the history that an earlier release wrote has been given its changes.
	has_changes   boolean
);

-- Whoever dropped the other two meant to start anew.
DELETE FROM kauri_mirror;
