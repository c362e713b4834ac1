"""Each endpoint beside its peer, and then memory and the time to start."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import messages
import peers
from installation import HASHER, USER, Home, Palisade
from measure import ROUNDS, Cost, Load, compare

# For each round. Enough that none signs in twice, at any speed that Argon2id can reach.
NEW_ACCOUNTS = 500
RATIO = "rate, as a multiple of the peer's"


def compare_sts(palisade: Palisade) -> None:
    serve, rsa = palisade.process.serve, {"openssl speed rsa2048": peers.bare_signature}
    logins = (f"user{number + 1}" for number in range(ROUNDS * NEW_ACCOUNTS))

    def first_sign_in() -> Cost:
        requests = [messages.issue(palisade.sts, next(logins)) for _ in range(NEW_ACCOUNTS)]
        return serve(Load(requests, messages.ISSUED, connections=1, once=True), seconds=2)

    compare(
        "Issue, password verified within the last minute", {"Palisade": lambda: serve(palisade.issuing())} | rsa, RATIO
    )
    compare("First sign-in", {"Palisade": first_sign_in, "Argon2id": lambda: peers.bare_hash(HASHER)}, RATIO)
    tokens = palisade.tokens(100)
    seen = {"Palisade": lambda: serve(palisade.validating(tokens, seen=True))}
    compare("Validate, a token seen before", seen | rsa, RATIO)
    unseen = {"Palisade": lambda: serve(palisade.validating(palisade.tokens(3000), seen=False))}
    compare("Validate, a token never seen", unseen | rsa, RATIO)


def compare_sign_in(palisade: Palisade) -> None:
    own = palisade.signing_in()
    with peers.simplesamlphp(USER) as (php, load):
        sides = {"Palisade": lambda: palisade.process.serve(own), "SimpleSAMLphp": lambda: php.serve(load)}
        compare("SAML response for a signed-in user", sides, RATIO)


def compare_gateway(palisade: Palisade) -> None:
    with peers.backend() as backend, peers.plain_proxy(backend) as (nginx, url):
        palisade.publish("orders", backend)
        own, load = palisade.calling(["orders"]), palisade.calling(["orders"], url)
        compare("Gateway", {"Palisade": lambda: palisade.process.serve(own), "nginx": lambda: nginx.serve(load)}, RATIO)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Home(sys.argv[1], Path(folder))
        home.fill(accounts=ROUNDS * NEW_ACCOUNTS + 1)
        with home.running() as palisade:
            time.sleep(2)
            idle = palisade.process.megabytes()
            compare_sts(palisade)
            compare_sign_in(palisade)
            compare_gateway(palisade)
            print(f"Memory: {idle:.0f} MB idle, and at most {palisade.process.megabytes('VmHWM'):.0f} MB under load")
        starts = []
        for _ in range(ROUNDS):
            with home.running() as palisade:
                starts.append(palisade.seconds_to_start)
        print(f"Start to ready: {statistics.median(starts):.3f} s (at most {max(starts):.3f} s)")


if __name__ == "__main__":
    main()
