-- The document is encrypted.
CREATE TABLE gateway_clients (
    name TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

-- The digest is a MAC of an API key.
CREATE TABLE gateway_keys (
    digest TEXT PRIMARY KEY,
    client TEXT NOT NULL REFERENCES gateway_clients ON DELETE CASCADE
);
CREATE INDEX gateway_keys_by_client ON gateway_keys (client);

-- What a quota has counted in its present window. Counter and subject are digests.
CREATE TABLE gateway_counts (
    counter TEXT NOT NULL,
    subject TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    used BIGINT NOT NULL,
    PRIMARY KEY (counter, subject)
);
CREATE INDEX gateway_counts_by_end ON gateway_counts (ends_at);
