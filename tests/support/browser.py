"""The viewer in a real browser."""

import io
import os
import re
import shutil
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
from PIL import Image
from playwright.sync_api import expect, sync_playwright

BACKGROUND = [11, 14, 20]
expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "install Chromium, or name it in CHROMIUM"
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path) as browser,
    ):
        yield browser


class Viewer:
    """The viewer's page in a browser. It records the page's errors and the URLs it requests."""

    def __init__(self, browser):
        self.page = browser.new_page(
            viewport={"width": 780, "height": 420}, reduced_motion="reduce"
        )
        self.canvas = self.page.locator(".stage > canvas")
        self.errors = []
        self.urls = []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._record_graphics_error)
        self.page.on("request", lambda request: self.urls.append(request.url))

    def _record_graphics_error(self, message):
        if re.search("GL_INVALID|INVALID_[A-Z]+:|Content Security Policy|shader", message.text):
            self.errors.append(message.text)

    def visit(self, url, **view):
        self.page.goto(f"{url}/#{urlencode(view)}")

    def open(self, url, **view):
        """Goes to a view, and returns its finished picture."""
        self.visit(url, **view)
        return self.picture()

    def settle(self):
        """Waits until the viewer has loaded and drawn all that its view needs."""
        self.page.evaluate("new Promise(requestAnimationFrame)")
        expect(self.canvas).to_have_attribute("aria-busy", "false")

    def picture(self, settled=True):
        """The canvas's pixels, with the panels over it hidden."""
        if settled:
            self.settle()
        set_panel_visibility = """(visibility) => {
            for (const panel of document.querySelectorAll(".stage > :not(canvas)")) {
                panel.style.visibility = visibility;
            }
        }"""
        self.page.evaluate(set_panel_visibility, "hidden")
        png = self.page.screenshot(clip=self.canvas.bounding_box())
        self.page.evaluate(set_panel_visibility, "")
        # The edge is cropped, as the focus ring is drawn there.
        return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)[3:-3, 3:-3]

    def drawn(self):
        """The number of points that the status line says are drawn."""
        return int(re.sub(r"\D", "", self.page.locator(".status").inner_text()))

    def control(self, label):
        return self.page.get_by_label(label, exact=True)

    def view(self):
        """The settings in the fragment of the page's URL."""
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).fragment))

    def point_at(self, x=0.5, y=0.5):
        box = self.canvas.bounding_box()
        self.page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])

    def picked(self):
        """The values that the panel of the picked point shows, by name."""
        panel = self.control("Picked point")
        expect(panel).to_be_visible()
        names, values = (panel.locator(tag).all_text_contents() for tag in ("dt", "dd"))
        return dict(zip(names, values, strict=True))

    def histogram(self):
        """How many source points each bar stands for."""
        bars = self.control("Histogram").locator("title")
        expect(bars).to_have_count(50)
        return np.array([int(re.sub(r"\D", "", text)) for text in bars.all_text_contents()])

    def drop(self, name, text):
        """Drops a file with this name and text on the page."""
        self.page.evaluate(
            """([name, text]) => {
                const dataTransfer = new DataTransfer();
                dataTransfer.items.add(new File([text], name));
                document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
            }""",
            [name, text],
        )


def lit_pixels(picture):
    """A mask of the pixels that show a point. The faint outline of the bounds does not count."""
    return np.abs(picture - BACKGROUND).max(axis=2) > 40


def changed_fraction(a, b):
    """The fraction of the pixels that clearly differ between two pictures."""
    return (np.abs(a - b).max(axis=2) > 24).mean()
