"""Gets JWTs by each grant with Authlib, and has PyJWT verify them from the published keys.

Usage: authlib_exchange.py METADATA_URL CA_FILE CLIENT AUDIENCE ASSERTION, with the secret on standard input.
"""

import json
import ssl
import sys

import jwt
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata

GRANTS = "urn:ietf:params:oauth:grant-type:"


def main() -> None:
    url, ca_file, client, audience, assertion = sys.argv[1:]
    session = OAuth2Session(client, sys.stdin.read())
    session.trust_env = False
    session.verify = ca_file
    metadata = AuthorizationServerMetadata(session.get(url, withhold_token=True).json())
    metadata.validate_token_endpoint()
    keys = jwt.PyJWKClient(metadata["jwks_uri"], ssl_context=ssl.create_default_context(cafile=ca_file))
    for grant, fields in {
        "client_credentials": {},
        GRANTS + "token-exchange": {
            "subject_token": assertion,
            "subject_token_type": "urn:ietf:params:oauth:token-type:saml2",
        },
        GRANTS + "saml2-bearer": {"assertion": assertion},
    }.items():
        token = session.fetch_token(metadata["token_endpoint"], grant_type=grant, audience=audience, **fields)
        text = token["access_token"]
        key = keys.get_signing_key_from_jwt(text)
        claims = jwt.decode(text, key, algorithms=["RS256", "ES256"], audience=audience, issuer=metadata["issuer"])
        before = session.introspect_token(metadata["introspection_endpoint"], token=text).json()
        session.revoke_token(metadata["revocation_endpoint"], token=text).raise_for_status()
        after = session.introspect_token(metadata["introspection_endpoint"], token=text).json()
        print(json.dumps({"token": text, "alg": key.algorithm_name, "claims": claims, "status": [before, after]}))


if __name__ == "__main__":
    main()
