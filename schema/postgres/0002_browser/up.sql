-- A browser's sign-in. The browser holds a secret, of which this has the SHA-256.
-- An account of a directory may have no row, so account_id refers to none.
CREATE TABLE sign_ins (
    id TEXT PRIMARY KEY,
    secret_digest TEXT NOT NULL UNIQUE,
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    account_id TEXT NOT NULL,
    used_at BIGINT NOT NULL,
    ends_at BIGINT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX sign_ins_by_account ON sign_ins (account_id, used_at);
CREATE INDEX sign_ins_by_end ON sign_ins (ends_at);

-- Those who must hear of a logout. The two digests are of the peer, and of the peer with its name for the person.
CREATE TABLE participants (
    sign_in_id TEXT NOT NULL REFERENCES sign_ins ON DELETE CASCADE,
    id TEXT NOT NULL,
    peer_digest TEXT NOT NULL,
    name_digest TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (sign_in_id, id)
);
CREATE INDEX participants_by_name ON participants (name_digest);

-- A logout that is on its way through the participants. The id is a digest of the browser and the realm.
CREATE TABLE logouts (
    id TEXT PRIMARY KEY,
    keep_until BIGINT NOT NULL,
    document TEXT NOT NULL
);

CREATE TABLE providers (
    realm TEXT NOT NULL REFERENCES partitions ON DELETE CASCADE,
    name TEXT COLLATE "C" NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (realm, name)
);

-- The subject is an outside identity provider's name for the account.
CREATE TABLE provider_links (
    realm TEXT NOT NULL,
    provider TEXT COLLATE "C" NOT NULL,
    subject TEXT COLLATE "C" NOT NULL,
    account_id TEXT NOT NULL REFERENCES identities ON DELETE CASCADE,
    PRIMARY KEY (realm, provider, subject),
    FOREIGN KEY (realm, provider) REFERENCES providers ON DELETE CASCADE
);
CREATE INDEX provider_links_by_account ON provider_links (account_id);
