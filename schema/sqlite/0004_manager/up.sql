-- A name is a path, like Acme/apis/orders/1.0. The target of a contract is its API, and that of a key its client.
-- The document is encrypted.
CREATE TABLE manager_objects (
    name TEXT NOT NULL,
    kind TEXT NOT NULL,
    parent TEXT NOT NULL,
    target TEXT NOT NULL,
    document TEXT NOT NULL,
    PRIMARY KEY (name, kind)
);
CREATE INDEX manager_objects_by_parent ON manager_objects (kind, parent);
CREATE INDEX manager_objects_by_target ON manager_objects (target);

-- The place is the name of an organization, an entity or a version, with a slash at its end.
CREATE TABLE manager_activity (
    id BIGINT PRIMARY KEY,
    place TEXT NOT NULL,
    kind TEXT NOT NULL,
    document TEXT NOT NULL
);
CREATE INDEX manager_activity_by_place ON manager_activity (place);

-- Calls in the minute that begins at this second. Client and plan are empty for a call with no contract.
CREATE TABLE gateway_usage (
    api TEXT NOT NULL,
    at BIGINT NOT NULL,
    client TEXT NOT NULL,
    plan TEXT NOT NULL,
    total BIGINT NOT NULL,
    failures BIGINT NOT NULL,
    errors BIGINT NOT NULL,
    PRIMARY KEY (api, at, client, plan)
);
CREATE INDEX gateway_usage_by_client ON gateway_usage (client, at);
CREATE INDEX gateway_usage_by_time ON gateway_usage (at);
