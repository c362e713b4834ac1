-- What was last seen of a directory's account. `changes` goes up with each change, and is odd while the account is
-- barred. The fingerprint is a keyed digest of its name and password.
CREATE TABLE directory_sightings (
    account_id TEXT PRIMARY KEY,
    directory_id TEXT NOT NULL REFERENCES directories ON DELETE CASCADE,
    changes BIGINT NOT NULL,
    fingerprint BIGINT NOT NULL
);
