"""A dispatcher's work in Chromium, whose microphone is a file, against the whole daemon and simulated radios."""

import asyncio

import pytest
import soundfile
from playwright.async_api import async_playwright, expect

from tests.support.bare_hub import until
from tests.support.console import DESK, VOICE_HZ, console_site
from tests.support.programs import require
from tests.support.signals.tones import tone
from tests.support.web import PASSWORD, eventually

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=a()>"

# For how long a tone sounds in a buffer, and in all that the page has sent to its loudspeaker.
LOUDSPEAKER = """
window.secondsOf = (buffer, hertz) => {
  const [samples, size] = [buffer.getChannelData(0), buffer.sampleRate / 50];
  let seconds = 0;
  for (let start = 0; start + size <= samples.length; start += size) {
    const along = (wave) => samples.subarray(start, start + size)
      .reduce((sum, sample, index) => sum + sample * wave(2 * Math.PI * hertz * index / buffer.sampleRate), 0);
    if (2 * Math.hypot(along(Math.sin), along(Math.cos)) / size > 0.03) seconds += 0.02;
  }
  return seconds;
};
window.played = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (...given) {
  played.push(this.buffer);
  start.apply(this, given);
};
"""
HEARD = "hertz => played.reduce((sum, buffer) => sum + secondsOf(buffer, hertz), 0)"
RECORDED = """async (tones) => {
  const sound = await (await fetch(document.querySelector("audio").src)).arrayBuffer();
  const buffer = await new OfflineAudioContext(1, 1, 8000).decodeAudioData(sound);
  return tones.map((hertz) => secondsOf(buffer, hertz));
}"""


async def test_an_emergency_is_heard_located_answered_acknowledged_and_played_back(tmp_path):
    async def becomes(script, *given, above):
        async def enough():
            return await page.evaluate(script, *given) > above

        await eventually(enough)

    chromium, faults = require("chromium", "chromium"), []
    soundfile.write(voice := tmp_path / "voice.wav", tone(VOICE_HZ, 1, 48000), 48000)
    flags = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
    async with console_site(tmp_path) as bench, async_playwright() as playwright:
        world, (victim, near, far, _) = bench.world, bench.radios
        await bench.api.add_account("Night shift", "dispatcher", ["rescue"])
        for radio, place in ((victim, "51.5000,-0.1000"), (near, "51.5100,-0.1000"), (far, "51.5001,-0.1000")):
            await world.until(radio.send_short_data("controller", place))
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=[*flags, f"--use-file-for-fake-audio-capture={voice}"]
        )
        page = await browser.new_page(reduced_motion="reduce")
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        await page.add_init_script(LOUDSPEAKER)
        await page.goto(bench.hub.site.settings.web.url)
        await expect(page.locator("#login-name")).to_be_focused()
        await page.keyboard.type("Night shift")
        await page.keyboard.press("Tab")
        await page.keyboard.type(f"{PASSWORD}\n")
        await expect(page.locator("#ptt")).to_contain_text("Hold to talk")
        await expect(page.locator("#vehicles-head")).to_have_text("2 vehicles")  # the third is another fleet's

        await world.until(victim.emergency(DESK))
        await expect(page.locator("#ptt")).to_contain_text("to Ambulance 1")
        await expect(page.locator("#talk-trouble")).to_be_empty()  # until the loudspeaker is open, speech is dropped
        await world.sleep(0.5)
        world.pacer.speed = 1
        await bench.talk(victim)
        await becomes(HEARD, victim.tone_hz, above=0.4)
        await expect(page.locator("#vehicle")).to_contain_text("51.50000, -0.10000")
        await expect(page.locator("#vehicles li")).to_contain_text(["Ambulance 1emergency", f"{MARKUP}1.1 km N"])

        await page.keyboard.down("t")
        await expect(page.locator("#ptt")).to_contain_text("You are on the air")
        await world.until(lambda: victim.ear.seconds_of(VOICE_HZ) > 0.4, 60)
        await page.keyboard.up("t")
        await expect(page.locator("#ptt")).to_contain_text("Hold to talk")
        await page.evaluate("played.length = 0")
        await page.keyboard.press("r")
        await becomes(HEARD, victim.tone_hz, above=0.1)

        world.pacer.speed, world.pacer.paused = 5, False
        await page.keyboard.type("a\n")
        await until(lambda: not bench.hub.live.alarms)
        await page.keyboard.press("h")
        await world.until(lambda: victim.idle)
        await page.get_by_role("tab", name="Calls").click()
        await page.locator("[data-do=play]").click()
        await becomes("document.querySelector('audio').currentTime", above=0.1)
        assert min(await page.evaluate(RECORDED, [victim.tone_hz, VOICE_HZ])) > 0.3

        near.when_polled = lambda radio: radio.send_short_data("controller", "51.5200,-0.1000")
        await page.set_viewport_size({"width": 390, "height": 800})
        await page.locator("#vehicles button").nth(1).click()
        await page.get_by_role("button", name="Locate now").click()
        await expect(page.locator("#vehicle")).to_contain_text("51.52000")
        await page.get_by_role("button", name="Talk", exact=True).click()
        await page.locator("#ptt").hover()
        await page.mouse.down()
        await world.until(lambda: near.in_call)
        assert await page.evaluate("[document.documentElement.scrollWidth, document.images.length]") == [390, 0]
        await page.close()
        await world.until(lambda: near.idle)
        await asyncio.wait_for(browser.close(), 60)
        log = await bench.audited()
    assert faults == []
    actions = {action for user, action in log if user == "Night shift"}
    assert actions >= {"listened", "answered", "hung up", "played", "located", "called"}
