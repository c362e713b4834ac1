-- The certificates of x509 credentials, for messages that only name theirs. Those pinned earlier have no row.
CREATE TABLE pinned_certificates (
    credential_id TEXT PRIMARY KEY REFERENCES credentials ON DELETE CASCADE,
    serial TEXT NOT NULL,
    thumbprint TEXT NOT NULL,
    key_id TEXT NOT NULL,
    -- The values in the name of its issuer, one on each line.
    issuer TEXT NOT NULL,
    key_digest TEXT NOT NULL,
    pem TEXT NOT NULL,
    allows_sha1 BOOLEAN NOT NULL
);
CREATE INDEX pinned_certificates_by_serial ON pinned_certificates (serial);
CREATE INDEX pinned_certificates_by_thumbprint ON pinned_certificates (thumbprint);
CREATE INDEX pinned_certificates_by_key_id ON pinned_certificates (key_id);
CREATE INDEX pinned_certificates_by_key ON pinned_certificates (key_digest);
