-- Times are microseconds since 1970, in UTC.

CREATE TABLE meta (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- One row. Every write updates it first, which puts all writes in one order.
CREATE TABLE feed_head (
    id INTEGER PRIMARY KEY,
    seq BIGINT NOT NULL,
    pruned BIGINT NOT NULL
);
INSERT INTO feed_head VALUES (1, 0, 0);

CREATE TABLE feed (
    seq BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    changes TEXT NOT NULL
);

CREATE TABLE partitions (
    name TEXT PRIMARY KEY,
    name_key TEXT NOT NULL UNIQUE,
    id TEXT NOT NULL UNIQUE,
    issuer TEXT UNIQUE,
    document TEXT NOT NULL
);

CREATE TABLE custom_types (
    name TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

-- The position is the order in which a realm's directories are asked.
CREATE TABLE directories (
    id TEXT PRIMARY KEY,
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    name TEXT NOT NULL,
    position BIGINT NOT NULL,
    sealed_settings TEXT NOT NULL,
    UNIQUE (realm, name)
);

-- A row with a directory is an anchor: it holds what that directory cannot, for one of its entries.
-- Names are unique within a space. All kinds of account share one; every other kind has its own.
-- The document is the identity; the columns after it repeat fields of it, for queries.
CREATE TABLE identities (
    id TEXT PRIMARY KEY,
    partition TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    space TEXT NOT NULL,
    token_epoch BIGINT NOT NULL,
    document TEXT NOT NULL,
    kind TEXT NOT NULL,
    name_key TEXT NOT NULL,
    first_name_key TEXT NOT NULL,
    last_name_key TEXT NOT NULL,
    email_key TEXT NOT NULL,
    enabled BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    directory_id TEXT REFERENCES directories ON DELETE CASCADE,
    UNIQUE (partition, space, name_key)
);
CREATE INDEX identities_by_directory ON identities (directory_id) WHERE directory_id IS NOT NULL;
CREATE INDEX identities_by_name ON identities (partition, kind, name_key, id);
CREATE INDEX identities_by_last_name ON identities (partition, kind, last_name_key, id);
CREATE INDEX identities_by_email ON identities (partition, kind, email_key, id);
CREATE INDEX identities_by_age ON identities (partition, kind, created_at, id);

-- A relationship is listed in the partition of its object.
CREATE TABLE relationships (
    id TEXT PRIMARY KEY,
    partition TEXT NOT NULL,
    kind TEXT NOT NULL,
    subject_id TEXT NOT NULL REFERENCES identities ON DELETE CASCADE,
    object_id TEXT NOT NULL REFERENCES identities ON DELETE CASCADE,
    context_id TEXT REFERENCES identities ON DELETE CASCADE,
    qualifier TEXT NOT NULL,
    attributes TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    version BIGINT NOT NULL
);
CREATE UNIQUE INDEX relationships_by_subject
    ON relationships (subject_id, kind, object_id, qualifier, COALESCE(context_id, ''));
CREATE INDEX relationships_by_object ON relationships (object_id, kind, subject_id);
CREATE INDEX relationships_by_context ON relationships (context_id) WHERE context_id IS NOT NULL;
CREATE INDEX relationships_by_partition ON relationships (partition, id);

-- One row for each value of each attribute. The digest covers the name and the value as text.
CREATE TABLE attribute_index (
    digest TEXT NOT NULL,
    identity_id TEXT REFERENCES identities ON DELETE CASCADE,
    relationship_id TEXT REFERENCES relationships ON DELETE CASCADE
);
CREATE INDEX attribute_index_by_digest ON attribute_index (digest, identity_id, relationship_id);
CREATE INDEX attribute_index_by_identity ON attribute_index (identity_id) WHERE identity_id IS NOT NULL;
CREATE INDEX attribute_index_by_relationship ON attribute_index (relationship_id) WHERE relationship_id IS NOT NULL;

-- The fingerprint is that of a certificate, by which its account is found.
CREATE TABLE credentials (
    id TEXT PRIMARY KEY,
    account_id TEXT NOT NULL REFERENCES identities ON DELETE CASCADE,
    kind TEXT NOT NULL,
    label TEXT NOT NULL,
    sealed_secret TEXT NOT NULL,
    second_factor BOOLEAN NOT NULL,
    last_counter BIGINT NOT NULL,
    effective_at BIGINT NOT NULL,
    expires_at BIGINT,
    fingerprint TEXT
);
CREATE INDEX credentials_by_fingerprint ON credentials (fingerprint) WHERE fingerprint IS NOT NULL;
CREATE INDEX credentials_by_account ON credentials (account_id);

CREATE TABLE resource_types (
    partition TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    name TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (partition, name)
);

-- The target is empty for the class, * for every instance, or = and an instance's id.
CREATE TABLE permissions (
    id TEXT PRIMARY KEY,
    partition TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    assignee_id TEXT NOT NULL REFERENCES identities ON DELETE CASCADE,
    resource_type TEXT NOT NULL,
    target TEXT NOT NULL,
    operation TEXT NOT NULL,
    UNIQUE (assignee_id, resource_type, target, operation, partition)
);
CREATE INDEX permissions_by_resource ON permissions (partition, resource_type, target);

CREATE TABLE signing_keys (
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    id TEXT NOT NULL,
    certificate TEXT NOT NULL,
    sealed_key TEXT NOT NULL,
    signs_from BIGINT NOT NULL,
    trusted_until BIGINT NOT NULL,
    PRIMARY KEY (realm, id)
);

CREATE TABLE parties (
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    id TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (realm, id)
);

CREATE TABLE trusted_issuers (
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    name TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (realm, name)
);

-- Signed messages and nonces that may not be used again.
CREATE TABLE used_messages (
    digest TEXT PRIMARY KEY,
    keep_until BIGINT NOT NULL
);
CREATE INDEX used_messages_by_end ON used_messages (keep_until);

CREATE TABLE revocations (
    handle TEXT PRIMARY KEY,
    keep_until BIGINT NOT NULL
);
CREATE INDEX revocations_by_end ON revocations (keep_until);

-- The name is organisation/API/version.
CREATE TABLE gateway_apis (
    name TEXT PRIMARY KEY,
    document TEXT NOT NULL
);

-- Events name their partition by id, so that a new realm with an old name does not see the old one's.
CREATE TABLE audit_events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    at BIGINT NOT NULL,
    partition_id TEXT NOT NULL,
    actor TEXT NOT NULL,
    source TEXT NOT NULL,
    action TEXT NOT NULL,
    target TEXT NOT NULL,
    succeeded BOOLEAN NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX audit_events_by_partition ON audit_events (partition_id, id);
CREATE INDEX audit_events_by_time ON audit_events (at);
