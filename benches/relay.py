"""Stands for a network: passes TCP on loopback, and delays what the client sends. Arguments: port, target, ms."""

import asyncio
import sys


class Side(asyncio.Protocol):
    """One end of a relayed connection."""

    def __init__(self, delay: float, other: asyncio.Future[asyncio.Transport]) -> None:
        self.delay = delay
        self.other = other
        self.own: asyncio.Future[asyncio.Transport] = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.own.set_result(transport)

    def data_received(self, data: bytes) -> None:
        asyncio.get_running_loop().call_later(self.delay, self.pass_on, data)

    def connection_lost(self, _error: Exception | None) -> None:
        asyncio.get_running_loop().call_later(self.delay, self.pass_on, None)

    def pass_on(self, data: bytes | None) -> None:
        if not self.other.done():
            self.other.add_done_callback(lambda _: self.pass_on(data))
        elif data is None:
            self.other.result().close()
        else:
            self.other.result().write(data)


async def relay(port: int, target: int, delay: float) -> None:
    loop = asyncio.get_running_loop()
    connecting: set[asyncio.Task[object]] = set()

    def accept() -> Side:
        client = Side(delay, loop.create_future())
        server = Side(0, client.own)
        client.other = server.own
        task: asyncio.Task[object] = loop.create_task(loop.create_connection(lambda: server, "127.0.0.1", target))
        connecting.add(task)
        task.add_done_callback(connecting.discard)
        return client

    await (await loop.create_server(accept, "127.0.0.1", port)).serve_forever()


if __name__ == "__main__":
    asyncio.run(relay(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]) / 1000))
