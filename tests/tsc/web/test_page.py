"""The page in a real browser."""

import asyncio
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from aiohttp import web
from aiohttp.test_utils import TestServer as OtherServer
from playwright.async_api import async_playwright, expect

from codec.address import CONTROLLER, Address
from codec.messages import RQS
from codec.shortdata import Payload
from radio_io.modem import Activity
from tests.support.bare_hub import ANN, BOB, CAT, call, until
from tests.support.programs import require
from tests.support.web import CREWS, PASSWORD, TOKEN, WebHub, emergency, serving, slot
from tsc.model.directory import Directory, Subscriber
from tsc.model.events import Carrier, ChannelEvent, CommandResult, Refusal, Registration, ShortData
from tsc.model.vocabulary import CallState, ChannelState, Outcome

pytestmark = [pytest.mark.browser, pytest.mark.asyncio(loop_scope="module")]
expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=a()>"
NAME = "<img src=x>"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    chromium = require("chromium", "chromium")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium)


@asynccontextmanager
async def opened(browser, url, **options):
    """Any script error or breach of the page's policy fails the test."""
    page, faults = await browser.new_page(reduced_motion="reduce", **options), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    try:
        await page.goto(url)
        yield page
    finally:
        await page.close()
    assert faults == []


def in_call(name, channel, **fields):
    connected = call(name, CallState.CONNECTED, channel=channel, **fields)
    return connected, ChannelEvent(channel=channel, state=ChannelState.CALL, call=name)


async def test_an_operator_works_by_keyboard(browser, hub):
    async with serving(hub), opened(browser, hub.url) as page:
        await expect(page.locator("#link")).to_have_text("Live")
        await expect(page.locator("#network")).to_have_count(0)

        await page.evaluate("void (OscillatorNode.prototype.start = () => document.body.classList.add('sounded'))")
        await page.evaluate("void (OscillatorNode.prototype.stop = () => {})")
        hub.emit(emergency(), *in_call("c1", 102, emergency=True))
        await expect(page.locator("#emergencies")).to_contain_text("Ambulance 1 20/1001")
        await expect(page).to_have_title("EMERGENCY Ambulance 1 (20/1001) · hill · mpt-tsc")
        await page.keyboard.type("a\n")
        await page.keyboard.type("wrong\n")
        await expect(page.locator("#login-error")).to_have_text("That is not the site's token.")
        await expect(page.locator("body.sounded")).to_have_count(1)
        await page.fill("#token", TOKEN)
        await page.keyboard.press("Enter")
        assert (await until(lambda: hub.commands))[0].alarm == "e1"
        hub.emit(emergency(active=False, acknowledged=True))
        await expect(page).to_have_title("hill · mpt-tsc")
        await expect(page.locator("#new-command")).to_be_focused()
        await page.keyboard.type("/amb")
        await page.keyboard.press("Escape")
        await expect(page.locator("#tab-radios")).to_be_focused()

        hub.answering = False
        await page.keyboard.press("c")
        await page.select_option("#action", "status")
        for text in ("20/9999", "9\n"):
            await page.keyboard.press("Tab")
            await page.keyboard.type(text)
        await expect(page.locator("#command-error")).to_contain_text("an ident is 1 to 8100")
        await page.fill("#command-form [name=to]", "bulldozer")
        await page.keyboard.press("Enter")
        await expect(page.locator("#results")).to_contain_text("Waiting for the result")
        assert (hub.commands[1].to, hub.commands[1].status) == (BOB, 9)
        hub.emit(CommandResult(command=hub.commands[1].id, outcome=Outcome.UNAVAILABLE))
        await expect(page.locator("#results")).to_contain_text("Unavailable. The radio did not answer")

        await page.locator(".channel", has_text="Bulldozer").press("Enter")
        hub.emit(call("c1"), *in_call("c2", 103))
        await expect(page.locator("#command-about")).to_have_text("That call has ended.")
        await page.locator("#command-submit").press("Enter")
        await page.keyboard.press("Escape")
        await page.locator("#rows button", has_text="20/1001").press("Enter")
        await page.select_option("#action", "clear")
        await expect(page.locator("#command-about")).to_contain_text("Channel 103: individual, Ambulance 1")
        await page.locator("#command-submit").press("Enter")
        await expect(page.locator("#command-dialog")).to_be_hidden()
        assert [command.call for command in hub.commands[2:]] == ["c2"]

        hub.emit(ChannelEvent(channel=102, state=ChannelState.IDLE))
        await page.locator(".channel[data-key='102'][data-state=idle]").press("Enter")
        await expect(page.locator("#command-about")).to_have_text("Channel 102: idle")
        hub.emit(*in_call("c3", 102, sender=BOB, recipient=CREWS, emergency=True))
        await page.locator("#command-submit").press("Enter")
        await expect(page.locator("#command-error")).to_contain_text("This has changed")
        await expect(page.locator("#command-about")).to_contain_text("Channel 102: EMERGENCY, Bulldozer")
        assert len(hub.commands) == 3
        await page.keyboard.press("Enter")
        await expect(page.locator("#command-dialog")).to_be_hidden()
        assert (hub.commands[3].channel, hub.commands[3].in_service) == (102, False)

        hub.live.add_slot(slot(0, heard=(RQS(pfix=20, ident2=1001),)))
        hub.live.add_slot(slot(1, activity=Activity.SIGNAL, frame=7))
        await expect(page.locator("#slot-facts")).to_contain_text("N = 7")
        await expect(page.locator("#slots [data-back=collision]")).to_have_count(1)
        await page.locator("#slots").press("ArrowLeft")
        await page.keyboard.press("ArrowLeft")
        await expect(page.locator("#slot-detail")).to_contain_text("RQS PFIX=20 IDENT1=0 IDENT2=1001")


async def test_a_phone_shows_a_big_site_and_its_users_text_as_text(browser, tmp_path):
    units = {Address(20, ident): Subscriber(f"{MARKUP} {ident}", MARKUP) for ident in range(1001, 1046)}
    hub = WebHub(tmp_path, Directory(units), channels=24)
    sites = [{"name": MARKUP, "online": False, "system_code": 0x3209, "control_channel": 201, "radios": 1}]
    hub.panels.update(network=lambda: {"connected": True, "sites": sites}, locations=lambda: {BOB: MARKUP})
    hub.panels["sip"] = lambda: {"registrar": MARKUP * 5}
    words = Payload.from_text(MARKUP).to_codewords()
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    async with serving(hub), opened(browser, hub.url, **phone) as page:
        hub.emit(*in_call("c1", 124), call("c2"), call("c3", CallState.QUEUED), Registration(radio=ANN, quality_db=12))
        hub.emit(ShortData(message="m", sender=ANN, recipient=BOB, outcome=Outcome.DELIVERED, codewords=words))
        hub.emit(emergency(text=MARKUP))
        for panel in ("emergencies", "channels", "queue", "network", "gateways"):
            await expect(page.locator(f"#{panel}")).to_contain_text(MARKUP)
        await page.click("#next")
        await expect(page.locator("#range")).to_have_text("21 to 40 of 45")
        await expect(page.locator("#emergencies")).to_be_in_viewport(ratio=1)
        await page.fill("[name=q]", "104")
        await expect(page.locator("#range")).to_have_text("1 to 6 of 6")
        await page.click("#network button")
        await expect(page.locator("#rows tbody tr")).to_contain_text(["20/1002"])
        await expect(page.locator("#range")).to_have_text("1 to 1 of 1")
        for tab, text in {
            "calls": "completed",
            "messages": f"“{MARKUP}”",
            "alarms": "active",
            "events": "delivered",
        }.items():
            await page.locator(f"#tab-{tab}").press("Enter")
            await expect(page.locator("#rows")).to_contain_text(text)
            assert await page.locator("#table .scrolling").evaluate("list => list.scrollWidth <= list.clientWidth")
        await page.locator("#tab-texts").press("Enter")
        await page.click("#conversations button")
        await expect(page.locator("#thread")).to_contain_text(MARKUP)
        assert await page.locator("img").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_a_second_emergency_in_a_call_and_fall_back_are_shown(browser, hub):
    async with serving(hub), opened(browser, f"{hub.url}/#token={TOKEN}") as page:
        joiner = call("c2", CallState.CONNECTED, sender=BOB, recipient=CREWS, channel=102, emergency=True, joins="c1")
        hub.emit(*in_call("c1", 102, recipient=CREWS, emergency=True), joiner)
        await expect(page.locator(".channel[data-state=emergency] .line")).to_contain_text(["Ambulance", "Bulldozer"])
        hub.emit(ChannelEvent(channel=103, state=ChannelState.REPEATER))
        await expect(page.locator("#lock")).to_have_text("Forget token")
        await page.get_by_role("button", name="End fall-back").press("Enter")
        await page.locator("#command-submit").press("Enter")
        assert (await until(lambda: hub.commands))[0].enabled is False


async def test_successes_do_not_push_out_a_result_that_is_still_to_come(browser, hub):
    async with serving(hub), opened(browser, f"{hub.url}/#token={TOKEN}") as page:
        await expect(page.locator("#lock")).to_have_text("Forget token")
        await expect(page.locator("#link")).to_have_text("Live")  # no command can be opened before
        for number in range(6):
            hub.answering = number > 0
            await page.locator("#new-command").press("Enter")
            await page.fill("#command-form [name=radio]", f"20/{number + 1}")
            await page.keyboard.press("Enter")
            await expect(page.locator("#command-dialog")).to_be_hidden()
        hub.emit(CommandResult(command=hub.commands[0].id, outcome=Outcome.UNAVAILABLE))
        await expect(page.locator("#results")).to_contain_text("Unavailable")


async def test_the_page_says_when_it_is_not_live(browser, tmp_path):
    hub = WebHub(tmp_path, trust_loopback=False)
    async with opened(browser, "about:blank") as page:
        async with serving(hub):
            await page.goto(hub.url)
            await expect(page.locator("#link")).to_have_text("Not logged in")
            await page.goto(f"{hub.url}/#token=wrong")
            await expect(page.locator("#login-error")).to_contain_text("The token in this link is not the site's")
            await page.goto(f"{hub.url}/#token={TOKEN}")
            await expect(page.locator("#link")).to_have_text("Live")
            assert TOKEN not in page.url
            hub.slots_going_out = False
            await expect(page.locator("#trouble")).to_contain_text("Off the air")
        await expect(page.locator("#trouble")).to_contain_text("No connection. What you see is from")
        again = WebHub(tmp_path, trust_loopback=False, port=hub.site.settings.web.port)
        async with serving(again):
            await expect(page.locator("#link")).to_have_text("Live")
            again.levels = lambda: 1 / 0  # frames stop, and the connection stays open
            await expect(page.locator("#link")).to_have_text("No connection")


async def test_another_sites_page_can_neither_read_nor_command(browser, hub):
    async def blank(_):
        return web.Response(text="<body></body>", content_type="text/html")

    app = web.Application()
    app.router.add_get("/", blank)
    attempts = """([url, token]) => {
        const body = '{"radio": "20/1001"}';
        const told = (request) => request.then((response) => response.type, () => "failed");
        const source = new EventSource(`${url}/api/events`);
        return Promise.all([
            told(fetch(`${url}/api/state`)),
            told(fetch(`${url}/api/commands/bar`, {method: "POST", body, mode: "no-cors"})),
            told(fetch(`${url}/api/commands/bar`, {method: "POST", body, headers: {Authorization: `Bearer ${token}`}})),
            new Promise((done) => { source.onopen = () => done("open"); source.onerror = () => done("failed"); }),
        ]);
    }"""
    async with serving(hub), OtherServer(app) as other, opened(browser, str(other.make_url("/"))) as page:
        assert await asyncio.wait_for(page.evaluate(attempts, [hub.url, TOKEN]), 30) == ["failed"] * 4
    assert hub.commands == []


async def test_a_refused_radio_is_shown_by_its_number_with_the_cure(browser, tmp_path):
    hub = WebHub(tmp_path, Directory({ANN: Subscriber("Ambulance 1")}, numbers={ANN: "220/2500/201"}))
    hub.subscribe(hub.troubles.note)
    async with serving(hub), opened(browser, hub.url) as page:
        await expect(page.locator("#rows")).to_contain_text("220/2500/201")
        hub.emit(Refusal(radio=ANN, request="RQS", reason=f"no right to call fleet {MARKUP}"))
        await expect(page.locator("#troubles")).to_contain_text("Ambulance 1 220/2500/201 20/1001")
        await expect(page.locator("#troubles")).to_contain_text(f"may not call the fleet {MARKUP}. Add that fleet")
        hub.emit(*in_call("c1", 102))
        await expect(page.locator("#channels")).to_contain_text("220/2500/201")
        await expect(page.locator("#troubles")).to_have_count(0)


async def test_an_administrator_sets_up_and_a_dispatcher_regroups_and_writes_by_keyboard(browser, hub):
    async def type_into_fields(*texts):
        for number, text in enumerate(texts):
            if number:
                await page.keyboard.press("Tab")
            in_select = await page.evaluate("document.activeElement.matches('select')")
            await (page.keyboard.type if in_select or "\n" in text else page.keyboard.insert_text)(text)

    async def fill(button, *texts):
        await page.get_by_role("button", name=button, exact=True).first.press("Enter")
        await expect(page.locator("#form-dialog")).to_be_visible()
        await type_into_fields(*texts)
        await page.locator("#form-submit").press("Enter")
        await expect(page.locator("#form-dialog")).to_be_hidden()

    hub.subscribe(hub.troubles.note)
    async with serving(hub) as api, opened(browser, f"{hub.url}/#token={TOKEN}") as page:
        hub.emit(Refusal(radio=CAT, request="RQR", reason="not listed"))
        await page.get_by_role("button", name="Adopt into quarry").press("Enter")
        await fill("Edit 20/1003", MARKUP)
        await fill("Add radio…", "20/1010", "Müller", "res")
        await expect(page.locator("#rows tr", has_text="Müller")).to_contain_text("rescue")
        await fill("Statuses…", "", "", "", "", "on scene")
        assert hub.site.directory.meaning(3, CAT) == "on scene"
        await page.locator("#tab-accounts").press("Enter")
        await fill("Add account…", NAME, PASSWORD, "Disp")
        await page.locator("#lock").press("Enter")

        await expect(page.locator("#login-name")).to_be_focused()
        await type_into_fields(NAME, f"{PASSWORD}\n")
        await expect(page.locator("#link")).to_have_text("Live")
        await expect(page.locator("#rows")).to_contain_text(MARKUP)
        await expect(page.locator("#tab-accounts, [data-do=edit]")).to_have_count(0)
        await fill("Regroup…", MARKUP, "all crews\nmuller")
        await expect(page.locator("#incidents .chips li")).to_have_text(["All crews 20/6000", "Müller 20/1010"])
        await fill(f"Dissolve {MARKUP} (20/8100)")
        await expect(page.locator("#incidents")).to_have_count(0)

        hub.answering = False
        for text in ("-33.4489,-70.6693", "Need a tow"):
            words = Payload.from_text(text).to_codewords()
            hub.emit(
                ShortData(message=text, sender=CAT, recipient=CONTROLLER, outcome=Outcome.DELIVERED, codewords=words)
            )
        await expect(page.locator("#tab-texts .tag")).to_have_text("1 new")
        await page.locator("#tab-texts").press("Enter")
        await page.locator("#write-to").press_sequentially("muller\n")
        await expect(page.locator("#reply-text")).to_be_focused()
        await type_into_fields("Call me")
        await page.select_option("#reply-hold", "3600")
        await page.get_by_role("button", name="Send", exact=True).press("Enter")
        assert [(each.text, each.hold_s) for each in await until(lambda: hub.commands)] == [("Call me", 3600)]
        await page.reload()
        await expect(page.locator("#queue")).to_contain_text("“Call me” → Müller")
        assert await page.locator("main img").count() == 0

        await api.post("/api/accounts/logout", {"name": NAME})
        await expect(page.locator("#login-error")).to_have_text("Your log-in has ended.")


async def test_a_log_in_that_ends_while_the_page_asks_who_it_is_still_says_so(browser, hub):
    async def hold_once_live(route):
        if await page.locator("#link").text_content() == "Live":
            held.append(route)
        else:
            await route.continue_()

    held = []
    async with serving(hub) as api, opened(browser, "about:blank") as page:
        name, _, value = (await api.user("viewer"))["Cookie"].partition("=")
        await page.context.add_cookies([{"name": name, "value": value, "url": hub.url}])
        await page.route("**/api/me", hold_once_live)
        await page.goto(hub.url)
        await until(lambda: held)
        await api.post("/api/accounts/logout", {"name": "viewer"})
        await held[0].continue_()
        await expect(page.locator("#login-error")).to_have_text("Your log-in has ended.")


async def test_a_channel_on_an_sdr_shows_its_latest_carrier(browser, hub):
    carrier = {"channel": 102, "interface": "rack", "duration_s": 0.3, "level_dbfs": -100.4}
    async with serving(hub), opened(browser, hub.url) as page:
        hub.emit(Carrier(present=True, frequency_error_hz=-1420, **carrier))
        await expect(page.locator(".signal")).to_have_text("Carrier −100 dBFS, −1420 Hz")
        hub.emit(Carrier(present=False, frequency_error_hz=35, **carrier))
        await expect(page.locator(".channel[data-key='102'] .signal")).to_have_text("Last −100 dBFS, +35 Hz")


async def test_a_channel_shows_its_chosen_receiver(browser, hub):
    voting = {
        "receiver": "north",
        "receivers": {"main": True, "north": True, "valley": False},
        "transmitters": ["north"],
    }
    hub.panels["voting"] = lambda: {102: voting}
    async with serving(hub), opened(browser, hub.url) as page:
        await expect(page.locator(".channel .place")).to_have_text(["main", "north ▲", "valley"])
        await expect(page.locator("[data-vote=out]")).to_have_text("valley")
        voting["receiver"] = "main"
        await expect(page.locator("[data-vote=chosen]")).to_have_text("main")
        await expect(page.locator("#gateways")).to_have_count(0)
