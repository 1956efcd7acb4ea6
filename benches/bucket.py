"""A store in a bucket that takes 100 ms for each request, beside boto3's transfer manager.

    python benches/bucket.py

The transfer manager is what `aws s3 cp` uses. It moves the same objects, with its defaults.
"""

import http.client
import os
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import boto3
import numpy as np
from boto3.s3.transfer import TransferConfig, create_transfer_manager
from botocore.config import Config
from slow_bucket import BUCKET
from workspace import Workspace, temporary_workspace

from server import ACCEPT_ZSTD, Measurement, points_path, report, running, serve, write_points

DELAY_SECONDS = 0.1
# A little over 200 MB, compressed.
STREAM_POINTS = 7_500_000
CACHED_POINTS = 500_000
COLD_CLIENTS = 8
# More than a chunk holds.
RANKS_BETWEEN_COLD_ROWS = 40_000
COMMIT_STEPS = 20
ROUNDS = 3
STORE = f"s3://{BUCKET}/store"
MIN_STREAM_RATE = 50e6
MAX_COMMIT_SECONDS = 1.0


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object]) -> float:
    return statistics.median(seconds_of(work) for _ in range(ROUNDS))


def stream(port: int, query: str = "") -> None:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", points_path("large", query), headers=ACCEPT_ZSTD)
    response = connection.getresponse()
    assert response.status == 200, response.read()
    while response.read(1 << 20):
        pass


def cold_stream(workspace: Workspace, client: Any) -> Measurement:
    def on_a_new_server() -> float:
        with serve(STORE) as server:
            return seconds_of(partial(stream, server.port))

    [path] = workspace.folder.glob("objects/store/large/steps/*.arrow")
    key = str(path.relative_to(workspace.folder / "objects"))
    size = path.stat().st_size
    rate = size / statistics.median(on_a_new_server() for _ in range(ROUNDS))
    copy = str(workspace.folder / "copy")
    peer_rate = size / median_seconds(lambda: client.download_file(BUCKET, key, copy))
    return Measurement(
        f"a cold stream of {size / 1e6:.0f} MB",
        f"{rate / 1e6:.0f} MB/s, {rate / peer_rate:.2f} times boto3's rate",
        f"{MIN_STREAM_RATE / 1e6:.0f} MB/s",
        rate >= MIN_STREAM_RATE,
    )


def cached_beside_cold() -> Measurement:
    """The other clients ask for single rows, so they wait for the bucket and need little CPU."""
    with serve(STORE) as server, ThreadPoolExecutor(COLD_CLIENTS) as clients:
        cached = partial(stream, server.port, f"to={CACHED_POINTS}")
        cached()
        alone = median_seconds(cached)
        ranks = range(CACHED_POINTS, STREAM_POINTS, RANKS_BETWEEN_COLD_ROWS)
        cold = [clients.submit(stream, server.port, f"from={rank}&limit=1") for rank in ranks]
        times = [seconds_of(cached)]
        while not all(future.done() for future in cold):
            times.append(seconds_of(cached))
        for future in cold:
            future.result()
    return Measurement(
        f"a cached stream beside {COLD_CLIENTS} clients that wait for the bucket",
        f"{statistics.median(times) * 1e3:.0f} ms, and {alone * 1e3:.0f} ms alone",
    )


def commits(workspace: Workspace, client: Any) -> list[Measurement]:
    points = np.random.default_rng(0).random((100 * COMMIT_STEPS, 3))
    source = workspace.write_points(points, t=np.arange(len(points)) // 100)
    rank = partial(workspace.run, "rank", source, "--time=t", "--backend=cpu")
    in_folder = median_seconds(partial(rank, "--name=series", "--replace"))
    files = [path for path in (workspace.folder / "store/series").rglob("*") if path.is_file()]

    def upload_files() -> None:
        with create_transfer_manager(client, TransferConfig()) as manager:
            for upload in [manager.upload(str(file), BUCKET, file.name) for file in files]:
                upload.result()

    peer_seconds = median_seconds(upload_files)
    rows = [Measurement(f"`rank` of {COMMIT_STEPS} tiny steps into a folder", f"{in_folder:.2f} s")]
    for case, flags in [("a new dataset", []), ("an append", ["--append"])]:
        seconds = statistics.median(
            seconds_of(partial(rank, "--store", STORE, f"--name=series-{number}", *flags))
            for number in range(ROUNDS)
        )
        rows.append(
            Measurement(
                f"the same into the bucket, as {case}",
                f"{seconds:.2f} s, {seconds / peer_seconds:.2f} times boto3's time",
                f"{MAX_COMMIT_SECONDS:.0f} s",
                seconds <= MAX_COMMIT_SECONDS,
            )
        )
    return rows


def use_only(endpoint: str, cache: Path) -> None:
    """Keeps bluerank and boto3 from the user's own AWS settings."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=endpoint,
        AWS_ACCESS_KEY_ID="bench",
        AWS_SECRET_ACCESS_KEY="bench",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
        BLUERANK_CACHE=str(cache),
    )


def main() -> int:
    with temporary_workspace() as workspace:
        write_points(workspace.folder / "large.arrow", STREAM_POINTS)
        flags = ["--store=objects/store", "--method=random", "--backend=cpu"]
        workspace.run("rank", "large.arrow", *flags)
        script = Path(__file__).with_name("slow_bucket.py")
        arguments = [script, DELAY_SECONDS, workspace.folder / "objects"]
        with running([sys.executable, *map(str, arguments)]) as bucket:
            assert bucket.stdout
            endpoint = f"http://127.0.0.1:{int(bucket.stdout.readline())}"
            use_only(endpoint, workspace.folder / "cache")
            client = boto3.client("s3", endpoint_url=endpoint, config=Config(proxies={}))
            rows = [cold_stream(workspace, client), cached_beside_cold()]
            return report(rows + commits(workspace, client))


if __name__ == "__main__":
    sys.exit(main())
