"""Ten minutes of every kind of load in turn, with the server's memory after each minute."""

import sys
import tempfile
import time
from pathlib import Path

import peers
from installation import Home

MINUTES = 10
ACCOUNTS = 20


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, peers.backend() as backend:
        home = Home(sys.argv[1], Path(folder))
        home.fill(ACCOUNTS)
        with home.running() as server:
            server.publish("orders", backend)
            browser, began, turn = server.signing_in(), time.monotonic(), 0
            for minute in range(1, MINUTES + 1):
                readings = []
                while time.monotonic() < began + 60 * minute:
                    turn += 1
                    # New tokens each time, so that the cache of verified ones fills up and turns over.
                    tokens = server.tokens(4000)
                    new, known = server.validating(tokens, seen=False), server.validating(tokens[:20], seen=True)
                    issuing, calling = server.issuing(f"user{turn % ACCOUNTS}"), server.calling(["orders"])
                    for load in [issuing, new, known, browser, calling]:
                        server.process.serve(load, seconds=2)
                        readings.append(server.process.megabytes())
                print(f"Minute {minute}: {min(readings):.0f} to {max(readings):.0f} MB", flush=True)
            print(f"At most {server.process.megabytes('VmHWM'):.0f} MB")


if __name__ == "__main__":
    main()
