"""The desktop viewer, in a real window under Xvfb."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import ImageGrab
from support.arrow import batch_ends
from support.paths import PYTHON_CLIENT
from support.waiting import eventually

COMMAND = [sys.executable, "-m", "bluerank.desktop"]
ENV = {**os.environ, "PYTHONPATH": str(PYTHON_CLIENT)}


class Screen:
    def __init__(self, display):
        self.display, self.env = display, ENV | {"DISPLAY": display}

    def do(self, *words):
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, env=self.env, capture_output=True, text=True).stdout

    def title(self):
        return self.do("search", "--name", "street: ", "getwindowname", "%1")

    def shows(self, text):
        """The coloured pixels between the sliders and the legend, once the title has this text."""
        eventually(lambda: text in self.title(), 90)
        pixels = np.asarray(ImageGrab.grab((0, 50, 950, 680), xdisplay=self.display), int)
        return np.ptp(pixels, axis=2) > 40

    def drag(self, start, end):
        self.do("mousemove", start, 736, "mousedown", 1, "mousemove", end, 736, "mouseup", 1)


@pytest.fixture
def screen():
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-screen", "0", "1100x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as xvfb:
        yield Screen(f":{xvfb.stdout.readline().strip()}")
        xvfb.terminate()


def test_it_loads_progressively_and_follows_its_sliders(screen, relay):
    relay.hold = lambda fetch: batch_ends(fetch.body)[0]
    command = [*COMMAND, "street", "--server", relay.url, "--count=3000"]
    window = subprocess.Popen(command, env=screen.env, stderr=subprocess.PIPE, text=True)
    try:
        first = eventually(lambda: relay.fetches, 90)[0].table().to_batches()[0].num_rows
        coarse = screen.shows(f": {first:,} of 4,000 points, step 0")
        relay.release()
        fine = screen.shows(": 3,000 of 4,000 points, step 0")
        assert first < 3000 and 0.1 < coarse.mean() < 1.5 * fine.mean() < 2 * coarse.mean()
        assert (coarse != fine).mean() > 0.05

        screen.drag(475, 600)
        whole = screen.shows(": 4,000 of 4,000 points, step 0")
        assert relay.ranges(0) == [(0, 3000), (3000, 4000)]
        screen.drag(612, 1090)
        assert (screen.shows(": 4,000 of 4,000 points, step 11") != whole).mean() > 0.05
        screen.do("mousemove", 500, 400, "key", "space")
        eventually(lambda: relay.ranges(4))
        screen.do("key", "q")
        assert window.wait(60) == 0, window.stderr.read()
    finally:
        window.kill()
        assert "Traceback" not in window.communicate()[1]


def test_errors_are_one_line(screen, served):
    for words, env, cause in [
        (["none"], screen.env, "none"),
        (["ball", "--colour=mass"], screen.env, "heat"),
        ([], ENV | {"DISPLAY": ""}, "no display"),
    ]:
        command = [*COMMAND, "--server", served.url, *words]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=90)
        assert done.returncode == 1 and cause in done.stderr and done.stderr.count("\n") == 1
