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
    """An X display, with its mouse and keyboard."""

    def __init__(self, display):
        self.display = display
        self.env = ENV | {"DISPLAY": display}

    def xdotool(self, *args):
        command = ["xdotool", *map(str, args)]
        return subprocess.run(command, env=self.env, capture_output=True, text=True).stdout

    def title(self):
        return self.xdotool("search", "--name", "street: ", "getwindowname", "%1")

    def wait_for_picture(self, text):
        """Waits for this text in the title. Returns a mask of the scene's coloured pixels."""
        eventually(lambda: text in self.title(), 90)
        # The box leaves out the sliders and the legend.
        pixels = np.asarray(ImageGrab.grab((0, 50, 950, 680), xdisplay=self.display), int)
        return np.ptp(pixels, axis=2) > 40

    def drag_slider(self, start, end):
        self.xdotool("mousemove", start, 736, "mousedown", 1, "mousemove", end, 736, "mouseup", 1)


@pytest.fixture
def screen():
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-screen", "0", "1100x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as xvfb:
        yield Screen(f":{xvfb.stdout.readline().strip()}")
        xvfb.terminate()


def test_it_loads_progressively_and_follows_its_sliders(screen, proxy):
    proxy.pause_after = lambda fetch: batch_ends(fetch.body)[0]
    command = [*COMMAND, "street", "--server", proxy.url, "--count=3000"]
    window = subprocess.Popen(command, env=screen.env, stderr=subprocess.PIPE, text=True)
    try:
        first = eventually(lambda: proxy.fetches, 90)[0].table().to_batches()[0].num_rows
        coarse = screen.wait_for_picture(f": {first:,} of 4,000 points, step 0")
        proxy.resume()
        fine = screen.wait_for_picture(": 3,000 of 4,000 points, step 0")
        assert first < 3000 and 0.1 < coarse.mean() < 1.5 * fine.mean() < 2 * coarse.mean()
        assert (coarse != fine).mean() > 0.05

        screen.drag_slider(475, 600)
        whole = screen.wait_for_picture(": 4,000 of 4,000 points, step 0")
        assert proxy.ranges(0) == [(0, 3000), (3000, 4000)]
        screen.drag_slider(612, 1090)
        assert (screen.wait_for_picture(": 4,000 of 4,000 points, step 11") != whole).mean() > 0.05
        screen.xdotool("mousemove", 500, 400, "key", "space")
        eventually(lambda: proxy.ranges(4))
        screen.xdotool("key", "q")
        assert window.wait(60) == 0, window.stderr.read()
    finally:
        window.kill()
        assert "Traceback" not in window.communicate()[1]


def test_errors_are_one_line(screen, example_server):
    for args, env, cause in [
        (["none"], screen.env, "none"),
        (["ball", "--colour=mass"], screen.env, "heat"),
        ([], ENV | {"DISPLAY": ""}, "no display"),
    ]:
        command = [*COMMAND, "--server", example_server.url, *args]
        result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=90)
        assert result.returncode == 1 and cause in result.stderr and result.stderr.count("\n") == 1
