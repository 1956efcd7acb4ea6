"""`export` and `generate` leave no partial file when they are interrupted."""

import signal
import subprocess
import time

from support.arrow import batch_ends
from support.files import files_under
from support.waiting import eventually


def test_export_refuses_a_stream_that_a_proxy_ended_early(bluerank, proxy):
    proxy.cut_after = lambda fetch: batch_ends(fetch.body)[1]
    proxy.sends_length = False
    assert "broke off" in bluerank.fail("export", "ball", "-o", "a.csv", "--server", proxy.url)
    assert files_under(bluerank.folder) == []


def test_ctrl_c_leaves_no_part_of_a_file(bluerank, proxy):
    proxy.pause_after = lambda fetch: 300_000
    for args in (
        ["export", "ball", "--server", proxy.url],
        ["generate", "sinc", "--points=1000", "--steps=100000"],
    ):
        with bluerank.start(*args, "-o", "a.csv", stderr=subprocess.PIPE) as process:
            eventually(lambda: any(path.stat().st_size for path in bluerank.folder.iterdir()))
            process.send_signal(signal.SIGINT)
            time.sleep(0.3)
            proxy.resume()
            assert b"cancelled" in process.stderr.read()
        assert (process.returncode, files_under(bluerank.folder)) == (1, [])
