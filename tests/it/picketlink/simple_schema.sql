-- PicketLink's simple schema, for SQLite and PostgreSQL. PicketLinkRows.java adds attributes and passwords.
CREATE TABLE PartitionTypeEntity (id text, name text, typeName text);
CREATE TABLE IdentityTypeEntity (id text, typeName text, expirationDate timestamp, enabled boolean, partition_id text);
CREATE TABLE AccountTypeEntity (id text, loginName text, firstName text, lastName text, email text);
CREATE TABLE RoleTypeEntity (id text, name text);
CREATE TABLE group_type_entity (id text, name text, path text, parent_id text);
CREATE TABLE RelationshipTypeEntity (id text, type_name text);
CREATE TABLE RelationshipIdentityTypeEntity (owner_id text, descriptor text, identityType_id text);
CREATE TABLE AttributeTypeEntity (id bigint, owner_id text, name text, value text);
CREATE TABLE PermissionTypeEntity (id bigint);
CREATE TABLE PasswordCredentialTypeEntity (
    id bigint, owner_id text, effectiveDate timestamp, expiryDate timestamp, passwordEncodedHash text,
    passwordSalt text);
CREATE TABLE "OTPCredentialTypeEntity" (
    id bigint, owner_id text, effectiveDate timestamp, expiryDate timestamp, totpSecretKey text, totpDevice text);
CREATE TABLE X509CredentialTypeEntity (
    id bigint, owner_id text, effectiveDate timestamp, expiryDate timestamp, base64Cert text);

INSERT INTO PartitionTypeEntity VALUES ('p', 'acme', '~Realm'), ('q', 'other', '~Realm'), ('t', 'billing', '~Tier');
INSERT INTO IdentityTypeEntity VALUES
    ('ann', '~User', '2099-01-01 01:00:00', true, 'p'), ('off', '~User', NULL, false, 'p'),
    ('otp', '~User', NULL, true, 'p'), ('weak', '~User', NULL, true, 'p'), ('old', '~User', NULL, true, 'p'),
    ('bea', 'com.example.Employee', NULL, true, 'p'), ('bot', '~Agent', NULL, true, 'p'),
    ('far', '~User', NULL, true, 'q'), ('staff', '~Role', NULL, true, 'p'), ('lead', '~Role', NULL, true, 'p'),
    ('clerk', '~Role', NULL, true, 't'), ('eu', '~Group', NULL, true, 'p'), ('sales', '~Group', NULL, true, 'p'),
    ('odd', '~Group', NULL, true, 'p');
INSERT INTO AccountTypeEntity VALUES ('ann', 'ann', 'Ann', 'Müller', 'ann@example.com');
INSERT INTO AccountTypeEntity (id, loginName) VALUES
    ('off', 'off'), ('otp', 'otp'), ('weak', 'weak'), ('old', 'old'), ('bea', 'bea'), ('bot', 'bot'), ('far', 'far');
INSERT INTO RoleTypeEntity VALUES ('staff', 'staff'), ('lead', 'lead'), ('clerk', 'clerk');
INSERT INTO group_type_entity VALUES
    ('eu', 'eu', '/sales/eu', 'sales'), ('sales', 'sales', '/sales', NULL), ('odd', 'sales/us', '/sales/us', NULL);
INSERT INTO RelationshipTypeEntity VALUES ('1', '~Grant'), ('2', '~GroupMembership'), ('3', '~GroupRole'),
    ('4', '~Grant'), ('5', '~Grant'), ('6', 'com.example.Owns');
INSERT INTO RelationshipIdentityTypeEntity VALUES
    ('1', 'assignee', 'sales'), ('1', 'role', 'staff'), ('2', 'member', 'ann'), ('2', 'group', 'eu'),
    ('3', 'assignee', 'ann'), ('3', 'role', 'lead'), ('3', 'group', 'eu'), ('4', 'assignee', 'ann'),
    ('4', 'role', 'clerk'), ('5', 'assignee', 'far'), ('5', 'role', 'staff');
INSERT INTO PermissionTypeEntity VALUES (1), (2);
INSERT INTO "OTPCredentialTypeEntity" VALUES
    (1, 'otp', '2021-01-01 00:00:00', NULL, 'a secret of the phone', 'phone'),
    (2, 'otp', '2020-01-01 00:00:00', NULL, 'an earlier secret', 'phone'),
    (3, 'weak', '2020-01-01 00:00:00', NULL, 'hunter2', 'DEFAULT_DEVICE');
