"""Takes the manual's pictures of the dashboard from `mpt-tsc demo --live`, in Chromium: `make pictures`.

It does what docs/dispatcher.md describes, in real time, and takes about two minutes.
"""

import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

IMAGES = Path(__file__).parent.parent / "images"
DESK, PHONE = {"width": 1440, "height": 900}, {"width": 390, "height": 760}
MADE_UP_MICROPHONE = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
PATIENCE_MS = 120_000


@contextmanager
def live_demo():
    """The dashboard's address, with its token."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-u", "-m", "tsc", "demo", "--live", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(line.strip() for line in demo.stdout if line.startswith("http"))
        finally:
            demo.terminate()


def answer_a_call(page):
    page.locator("#groups .toggle").nth(1).click()
    answer = page.get_by_role("button", name="Answer", exact=True)
    answer.wait_for()
    page.wait_for_timeout(1000)
    page.screenshot(path=IMAGES / "console-ringing.png")
    answer.click()
    expect(page.locator("#talk-state")).to_contain_text("Connected")
    page.wait_for_timeout(7000)
    page.get_by_role("button", name="End call").click()


def answer_an_emergency(page):
    expect(page.locator("#heard")).to_contain_text("emergency")
    page.wait_for_timeout(6000)
    page.keyboard.down("t")
    expect(page.locator("#ptt")).to_contain_text("You are on the air")
    page.wait_for_timeout(2000)
    page.screenshot(path=IMAGES / "console.png")
    page.keyboard.up("t")
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(4000)
    page.screenshot(path=IMAGES / "console-phone.png")
    page.set_viewport_size(DESK)
    page.get_by_role("button", name="Acknowledge").first.click()


def look_at_the_site(page):
    page.locator("#results button").first.click()
    page.evaluate("scrollTo(0, 0)")  # the boxes below are measured from the window's top
    page.wait_for_timeout(1000)
    first, last = (page.locator(part).bounding_box() for part in ("#figures", "#slots-panel"))
    clip = {"x": 0, "y": first["y"] - 8, "width": DESK["width"], "height": last["y"] + last["height"] - first["y"] + 16}
    page.screenshot(path=IMAGES / "dashboard.png", full_page=True, clip=clip)
    page.get_by_role("button", name="End call").click()


def write_a_text(page):
    page.get_by_role("tab", name="Texts").click()
    page.locator("#write-to").fill("Taxi 7")
    page.locator("#write-to").press("Enter")
    page.locator("#reply-text").fill("Pick up at the station")
    page.locator("#reply-text").press("Enter")
    expect(page.locator("#thread")).to_contain_text("Pick up at the station")
    page.wait_for_timeout(8000)
    page.locator("#lists").screenshot(path=IMAGES / "texts.png")


def main():
    chromium = shutil.which("chromium") or sys.exit("this needs the Debian package chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with live_demo() as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=MADE_UP_MICROPHONE)
        page = browser.new_page(viewport=DESK, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE_MS)
        page.goto(address)
        for step in (answer_a_call, answer_an_emergency, look_at_the_site, write_a_text):
            step(page)


if __name__ == "__main__":
    main()
