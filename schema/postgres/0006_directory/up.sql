-- How often a directory's account has been seen to change between usable and not. It is odd while it is not.
-- A new name or password counts twice. The fingerprint is a keyed digest of those that were seen last.
CREATE TABLE directory_sightings (
    account_id TEXT PRIMARY KEY,
    directory_id TEXT NOT NULL REFERENCES directories ON DELETE CASCADE,
    changes BIGINT NOT NULL,
    fingerprint BIGINT NOT NULL
);
