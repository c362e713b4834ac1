"""Gets a token with MSAL's WS-Trust modules, once for each version of WS-Trust that the MEX document offers.

Usage: msal_issue.py MEX_URL CA_FILE USER AUDIENCE, with the password on standard input.
MSAL's application classes are left out, because they contact Microsoft.
"""

import json
import sys

import requests
from msal import mex, wstrust_request


def main() -> None:
    url, ca_file, user, audience = sys.argv[1:]
    password = sys.stdin.read()
    http = requests.Session()
    http.trust_env = False
    http.verify = ca_file

    preferred = mex.send_request(url, http)
    # MSAL takes the 2005 port only where there is none for 1.3, so hide the policies of 1.3 from it.
    older = mex.Mex(http.get(url).text.replace(mex.Mex.NS["sp"], "urn:hidden"))
    for endpoint in preferred, older.get_wstrust_username_password_endpoint():
        try:
            reply = wstrust_request.send_request(
                user, password, audience, endpoint["address"], endpoint["action"], http
            )
            outcome = {"type": reply["type"], "token": reply["token"].decode()}
        except RuntimeError as error:
            outcome = {"error": str(error)}
        print(json.dumps(endpoint | outcome))


if __name__ == "__main__":
    main()
