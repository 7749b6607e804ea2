"""An asyncio web server whose answers depend on the clock, on chance, on addresses and on a pool of threads."""

import asyncio
import json
import random
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path


async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        while await reader.readuntil(b"\r\n\r\n"):
            page = await asyncio.to_thread(Path("index.html").read_text) if random.random() < 0.01 else ""
            body = json.dumps([page, time.time(), random.random(), id(writer), list({"a", "b", "c"})]).encode()
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
            await writer.drain()
    writer.close()


async def main() -> None:
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    server = await asyncio.start_server(serve, "127.0.0.1", int(sys.argv[1]))
    await stop.wait()
    server.close()


asyncio.run(main())
