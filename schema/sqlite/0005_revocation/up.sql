-- Raising the first ends all of a realm's tokens and sessions, and raising the second those of its guests.
ALTER TABLE partitions ADD COLUMN token_epoch BIGINT NOT NULL DEFAULT 0;
ALTER TABLE partitions ADD COLUMN guest_epoch BIGINT NOT NULL DEFAULT 0;

-- A digest of the account or organization whose share the row counts against. Zero for nobody's.
ALTER TABLE revocations ADD COLUMN owner BIGINT NOT NULL DEFAULT 0;
