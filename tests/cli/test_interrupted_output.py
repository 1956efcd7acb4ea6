"""`export` and `generate` leave no partial file when they are interrupted."""

import signal
import subprocess
import time

from support.arrow import batch_ends
from support.files import files_under
from support.waiting import eventually


def test_export_refuses_a_stream_that_a_proxy_ended_early(bluerank, relay):
    relay.cut, relay.tells_length = lambda fetch: batch_ends(fetch.body)[1], False
    assert "broke off" in bluerank.fail("export", "ball", "-o", "a.csv", "--server", relay.url)
    assert files_under(bluerank.folder) == []


def test_ctrl_c_leaves_no_part_of_a_file(bluerank, relay):
    relay.hold = lambda fetch: 300_000
    for words in (
        ["export", "ball", "--server", relay.url],
        ["generate", "sinc", "--points=1000", "--steps=100000"],
    ):
        with bluerank.start(*words, "-o", "a.csv", stderr=subprocess.PIPE) as process:
            eventually(lambda: any(path.stat().st_size for path in bluerank.folder.iterdir()))
            process.send_signal(signal.SIGINT)
            time.sleep(0.3)
            relay.release()
            assert b"cancelled" in process.stderr.read()
        assert (process.returncode, files_under(bluerank.folder)) == (1, [])
