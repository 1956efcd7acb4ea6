"""Times the viewer's first picture over a slow link, from a cold cache.

    python benches/first_picture.py [--points 100000 10000000] [--mbit 10] [--rtt 50] [--repeats 7]

It runs the binary that BLUERANK names, or target/release/bluerank, and the Chromium that CHROMIUM
names, or the one on the path. Each try has a new browser profile. The time runs from the start of
the navigation until the GPU has finished a frame with points. Beside it stands the time that the
stored step would take over the same link.
"""

import argparse
import asyncio
import os
import shutil
import statistics
import sys
from contextlib import suppress

from playwright.async_api import Browser, async_playwright
from workspace import Workspace, temporary_workspace

from server import serve

FIRST_PICTURE_SCRIPT = """new Promise((resolve) => new PerformanceObserver((found) => {
    for (const mark of found.getEntriesByName("first picture")) resolve(mark.startTime / 1000);
}).observe({ type: "mark", buffered: true }))"""
# TCP's initial congestion window, in bytes.
INITIAL_WINDOW = 14_600
TARGET_SECONDS = 1


class SlowLink:
    """A proxy on loopback that emulates a slow link, whose connections share its bandwidth.

    It includes TCP's handshake and slow start, which the browser's own throttling leaves out.
    """

    def __init__(self, port: int, mbit: float, rtt_ms: float) -> None:
        self.server_port = port
        self.bytes_per_second = mbit * 1e6 / 8
        self.rtt = rtt_ms / 1000
        # When the link will have sent all that is queued, on the event loop's clock.
        self.free_at = 0.0

    async def connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await asyncio.sleep(self.rtt)
        server_reader, server_writer = await asyncio.open_connection("127.0.0.1", self.server_port)

        async def forward_requests() -> None:
            while data := await reader.read(1 << 16):
                await asyncio.sleep(self.rtt / 2)
                server_writer.write(data)

        responses = asyncio.create_task(self.forward_responses(server_reader, writer))
        with suppress(ConnectionError, asyncio.CancelledError):
            await forward_requests()
        responses.cancel()
        server_writer.close()

    async def forward_responses(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        loop = asyncio.get_running_loop()
        window = INITIAL_WINDOW
        in_flight = 0
        acknowledged = asyncio.Event()

        def acknowledge(length: int) -> None:
            nonlocal window, in_flight
            window = window + length
            in_flight = in_flight - length
            acknowledged.set()

        def deliver(data: bytes) -> None:
            if not writer.is_closing():
                writer.write(data)

        while data := await reader.read(INITIAL_WINDOW // 2):
            # The link's queue holds one bandwidth-delay product, and the wire another.
            while in_flight + len(data) > min(
                window, 2 * self.bytes_per_second * self.rtt + INITIAL_WINDOW
            ):
                acknowledged.clear()
                await acknowledged.wait()
            in_flight += len(data)
            self.free_at = max(self.free_at, loop.time()) + len(data) / self.bytes_per_second
            loop.call_at(self.free_at + self.rtt / 2, deliver, data)
            loop.call_at(self.free_at + self.rtt, acknowledge, len(data))


async def first_picture(browser: Browser, link: SlowLink) -> float:
    async with await asyncio.start_server(link.connect, "127.0.0.1", 0) as proxy:
        page = await browser.new_page(viewport={"width": 1280, "height": 720})
        # The browser's own start is not part of the measurement.
        await asyncio.sleep(1)
        await page.goto(f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}/")
        seconds = float(await asyncio.wait_for(page.evaluate(FIRST_PICTURE_SCRIPT), 60))
        await page.close()
        return seconds


async def measure(port: int, args: argparse.Namespace) -> list[float]:
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path)
        links = [SlowLink(port, args.mbit, args.rtt) for _ in range(args.repeats)]
        return [await first_picture(browser, link) for link in links]


def compare(workspace: Workspace, points: int, args: argparse.Namespace) -> float:
    workspace.rank(workspace.generate("halos", points))
    store = workspace.folder / "store"
    with serve(store) as server:
        times = asyncio.run(measure(server.port, args))
    step_bytes = sum(file.stat().st_size for file in store.rglob("*.arrow"))
    whole_step_seconds = step_bytes * 8 / args.mbit / 1e6
    median = statistics.median(times)
    print(
        f"{points:>12,} points: first picture after {median:.2f} s ({min(times):.2f} to "
        f"{max(times):.2f}); the whole step takes {whole_step_seconds:.1f} s, "
        f"{whole_step_seconds / median:.0f} times as long"
    )
    return median


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[100_000, 10_000_000])
    parser.add_argument("--mbit", type=float, default=10)
    parser.add_argument("--rtt", type=float, default=50, help="the round trip, in milliseconds")
    parser.add_argument("--repeats", type=int, default=7)
    args = parser.parse_args()
    medians = []
    for points in args.points:
        with temporary_workspace() as workspace:
            medians.append(compare(workspace, points, args))
    return int(max(medians) >= TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
