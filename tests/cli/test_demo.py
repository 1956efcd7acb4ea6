"""`bluerank demo`"""

import json
import re
import signal
import subprocess
import urllib.request

from playwright.sync_api import expect
from support.browser import Viewer, chromium, lit_pixels


def run_demo(bluerank, visit):
    """Runs `bluerank demo`, calls `visit` with the URL that it prints, and returns its log."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with bluerank.start("demo", env={"BLUERANK_LISTEN": "127.0.0.1:0"}, **pipes) as process:
        try:
            assert re.match(r"listening on http://127.0.0.1:(?!7700$)", process.stdout.readline())
            visit(re.search(r"Open (\S+) in a browser", process.stdout.readline())[1])
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        return process.stderr.read()


def test_it_ranks_two_sets_once_and_prints_their_page(bluerank):
    def assert_picture(address):
        with chromium() as browser:
            viewer = Viewer(browser)
            viewer.page.goto(address)
            assert lit_pixels(viewer.picture()).mean() > 0.02 and viewer.errors == []
            expect(viewer.control("density")).to_be_checked()

    def assert_datasets(address):
        found = json.load(urllib.request.urlopen(address.split("#")[0] + "v1/datasets"))
        assert [entry["step_count"] > 1 for entry in found["datasets"]] == [False, True]

    assert "ranking demo-halos" in run_demo(bluerank, assert_picture)
    assert "ranking" not in run_demo(bluerank, assert_datasets)
    assert bluerank.json("info", "demo-vortex-street")["settings"]["trajectories"]
