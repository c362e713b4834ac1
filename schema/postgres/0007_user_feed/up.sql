-- What users' own writes have changed. They take no turn, so they commit in any order. A node knows by its last
-- snapshot which transactions it has yet to see.
CREATE TABLE user_feed (
    position BIGINT NOT NULL DEFAULT txid_current(),
    at BIGINT NOT NULL,
    has_attempts BOOLEAN NOT NULL,
    changes TEXT NOT NULL
);
CREATE INDEX user_feed_by_position ON user_feed (position);
CREATE INDEX user_feed_by_time ON user_feed (has_attempts, at);

-- A node of an earlier release that is still running does not read that table, and would miss cancellations.
-- Without its name for this column it can neither follow nor write, and so fails closed.
ALTER TABLE feed_head RENAME COLUMN seq TO last_seq;

CREATE INDEX identities_by_first_name ON identities (partition, kind, first_name_key, id);
CREATE INDEX identities_by_address ON identities (partition, space, email_key);
