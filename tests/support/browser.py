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
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as found:
        yield found


class Viewer:
    """It notes the page's errors, and the addresses that it asks for."""

    def __init__(self, browser):
        self.page = browser.new_page(
            viewport={"width": 780, "height": 420}, reduced_motion="reduce"
        )
        self.canvas = self.page.locator(".stage > canvas")
        self.errors, self.urls = [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("request", lambda request: self.urls.append(request.url))

    def _note(self, message):
        if re.search("GL_INVALID|INVALID_[A-Z]+:|Content Security Policy|shader", message.text):
            self.errors.append(message.text)

    def visit(self, url, **view):
        self.page.goto(f"{url}/#{urlencode(view)}")

    def open(self, url, **view):
        """Goes to a view, and returns its finished picture."""
        self.visit(url, **view)
        return self.picture()

    def settle(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        expect(self.canvas).to_have_attribute("aria-busy", "false")

    def picture(self, settled=True):
        """The canvas's pixels, without what lies over it."""
        if settled:
            self.settle()
        hide = "(how) => { for (const e of document.querySelectorAll('.stage > :not(canvas)')) e.style.visibility = how }"  # noqa: E501
        self.page.evaluate(hide, "hidden")
        png = self.page.screenshot(clip=self.canvas.bounding_box())
        self.page.evaluate(hide, "")
        # The focus ring is at the edge.
        return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)[3:-3, 3:-3]

    def drawn(self):
        return int(re.sub(r"\D", "", self.page.locator(".status").inner_text()))

    def control(self, label):
        return self.page.get_by_label(label, exact=True)

    def view(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).fragment))

    def point_at(self, x=0.5, y=0.5):
        box = self.canvas.bounding_box()
        self.page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])

    def picked(self):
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
        self.page.evaluate(
            """([name, text]) => {
                const dataTransfer = new DataTransfer();
                dataTransfer.items.add(new File([text], name));
                document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
            }""",
            [name, text],
        )


def lit(picture):
    """The pixels that show something, the faint outline aside."""
    return np.abs(picture - BACKGROUND).max(axis=2) > 40


def change(a, b):
    """The share of the pixels that clearly differ."""
    return (np.abs(a - b).max(axis=2) > 24).mean()
