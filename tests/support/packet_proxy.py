"""A proxy on loopback that lets a test drop or change single MQTT packets."""

import asyncio
from contextlib import asynccontextmanager, suppress

CONNACK, PUBLISH, PUBACK = 2, 3, 4


def kind(packet):
    return packet[0] >> 4


def unchanged(packet):
    return packet


async def _read_packet(reader):
    head = await reader.readexactly(2)
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    return head + await reader.readexactly(sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:])))


class PacketProxy:
    """`to_broker` and `to_client` get each whole packet, and return the bytes to pass on."""

    def __init__(self):
        self.to_broker = self.to_client = unchanged
        self.port = None


@asynccontextmanager
async def packet_proxy(target_port):
    proxy, pumps = PacketProxy(), []

    async def pump(reader, writer, direction):
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while packet := await _read_packet(reader):
                    writer.write(getattr(proxy, direction)(packet))
        finally:
            writer.close()

    async def serve(reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", target_port)
        pumps.append(
            asyncio.gather(pump(reader, to_broker, "to_broker"), pump(from_broker, writer, "to_client"))
        )

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        proxy.port = server.sockets[0].getsockname()[1]
        try:
            yield proxy
        finally:
            for one in pumps:
                one.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)
