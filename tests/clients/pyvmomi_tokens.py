"""Gets bearer, holder-of-key and ActAs tokens with pyVmomi's sso client.

Usage: pyvmomi_tokens.py STS_URL CA_FILE USER CERTIFICATE KEY, with the user's password on standard input.
"""

import json
import ssl
import sys

from pyVim import sso


def main() -> None:
    url, ca_file, user, certificate, key = sys.argv[1:]
    tls = ssl.create_default_context(cafile=ca_file)
    sts = sso.SsoAuthenticator(url)
    bearer = sts.get_bearer_saml_assertion(user, sys.stdin.read(), delegatable=True, ssl_context=tls)
    holder = sts.get_hok_saml_assertion(certificate, key, ssl_context=tls)
    acting = sts.get_hok_saml_assertion(certificate, key, act_as_token=bearer, ssl_context=tls)
    again = sts.get_token_by_token(holder, key, ssl_context=tls)
    try:
        refusal = sts.get_bearer_saml_assertion(user, "not the password", ssl_context=tls)
    except sso.SoapException as error:
        refusal = str(error)
    print(json.dumps({"bearer": bearer, "holder": holder, "acting": acting, "again": again, "refusal": refusal}))


if __name__ == "__main__":
    main()
