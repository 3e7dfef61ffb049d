"""Through Apprise, to a real mail server and a real webhook."""

import dataclasses
import time

from click.testing import CliRunner

from tests.support.bare_hub import BareHub, until
from tests.support.daemons.pipe_site import pipe_site, write_site
from tests.support.peers.recipients import MailServer, Webhook
from tsc.alerts import ledger, sending, service
from tsc.alerts.apprise_process import without_secrets
from tsc.cli import main
from tsc.model.edits import STATUSES
from tsc.settings.changes import reloadable
from tsc.settings.loader import load_site


def run_until(site, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, site.daemon_log()
        site.run(0.1)
        time.sleep(0.1)


def test_an_emergency_is_told_although_both_servers_were_down_and_the_daemon_was_killed(tmp_path):
    mail, hook = MailServer(), Webhook()
    sections = {
        "alerts": {"duty": {"url": mail.url}, "water": {"url": hook.url, "fleets": ["water"]}},
        "fleets": {"water": {"units": "20/1-2000"}},
        "units": [{"address": "20/1", "name": "Ann <b>", "fleet": "water"}],
    }
    with pipe_site(tmp_path, **sections) as site:
        ann, bob = site.add_radios(2)
        assert site.wait(ann.emergency(bob)).outcome == "connected"
        run_until(site, lambda: site.daemon_log().count("could not be sent") == 2)
        run_until(site, (tmp_path / "state" / "alerts.json").exists)
        site.kill()
        with mail.up(), hook.up():
            site.start()
            run_until(site, lambda: mail.received and hook.received)
        assert "s3cr3t" not in site.daemon_log()
    assert mail.received[0]["Subject"].startswith("bench: EMERGENCY: emergency call from Ann <b>")
    assert mail.received[0].get_content_type() == "text/plain"
    assert hook.received[0]["type"] == "failure"
    assert "Ann <b>" in hook.received[0]["message"]
    assert "Fleet water" in hook.received[0]["message"]


async def test_a_recipient_that_cannot_be_reached_is_an_alarm_until_it_can(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "FIRST_RETRY_S", 0)
    monkeypatch.setattr(service, "FAILURES_BEFORE_ALARM", 1)
    monkeypatch.setattr(service, "GATHER_S", 0.01)
    hook = Webhook()
    hook.status = 503
    hub = BareHub(tmp_path, alerts={"duty": {"url": hook.url}})
    with hook.up():
        async with service.running(hub):
            hub.raise_alarm("channel_fault", "channel 102: no audio", "102")
            alarm = await until(lambda: hub.alarm("alert_undelivered"), 120)
            assert alarm.text.startswith("Alarms cannot be sent to duty: ") and "503" in alarm.text
            hook.status = 200
            await until(lambda: not hub.alarm("alert_undelivered"), 120)
    assert hook.received[-1]["title"] == "hill: Fault: channel 102: no audio"


async def test_a_slip_in_a_url_is_an_alarm_from_the_start(tmp_path):
    hub = BareHub(tmp_path, alerts={"duty": {"url": "jsno://127.0.0.1/hook"}})
    async with service.running(hub):
        alarm = await until(lambda: hub.alarm("alert_undelivered"), 120)
    assert alarm.text == "Alarms cannot be sent to duty: Apprise does not understand its url"


async def test_urls_are_checked_again_after_a_reload_but_not_after_an_edit_on_the_page(tmp_path, monkeypatch):
    async def send(jobs, report):
        checks.append(jobs["duty"][1] is None)

    checks = []
    monkeypatch.setattr(sending, "send", send)
    monkeypatch.setattr(service, "GATHER_S", 0.01)
    hub = BareHub(tmp_path, alerts={"duty": {"url": "json://127.0.0.1/hook"}})
    async with service.running(hub):
        await until(lambda: checks)
        hub.live.shelves.put(STATUSES, "", {"meanings": {"3": "on scene"}})
        hub.raise_alarm("channel_fault", "channel 102: no audio", "102")
        await until(lambda: False in checks)
        assert checks == [True, False]
        hub.take_up(dataclasses.replace(hub.site, settings=hub.site.settings.model_copy()))
        await until(lambda: checks.count(True) == 2)


def test_the_command_sends_a_test_and_says_what_failed(tmp_path):
    mail, hook = MailServer(), Webhook()
    urls = {
        "duty": mail.url,
        "down": hook.url,
        "plain": f"http://127.0.0.1:{hook.port}/hook",
        "unset": {"env": "NO_SUCH_ALERT_URL"},
    }
    config = write_site(tmp_path, alerts={name: {"url": url} for name, url in urls.items()})
    with mail.up():
        result = CliRunner().invoke(main, ["alert", "-c", config])
    lines = dict(line.split(": ", 1) for line in result.stdout.splitlines())
    assert (result.exit_code, lines["duty"]) == (1, "sent")
    assert lines["down"].endswith("Connection refused") and "Notifying" not in result.output
    assert "s3cr3t" not in result.output
    assert "a webhook is written json://" in lines["plain"]
    assert "NO_SUCH_ALERT_URL is not set" in lines["unset"]
    assert [message["Subject"] for message in mail.received] == ["bench: test of alerts"]
    assert "there are duty, down" in CliRunner().invoke(main, ["alert", "dutty", "-c", config]).output


def test_no_part_of_a_url_shows_in_a_fault():
    url = "tgram://1234:AA-b%2Fc@host/77?pass=pw"
    assert without_secrets("/bot1234:AA-b/c/send to 77, pw; pass", url) == "/bot***:***/send to ***, ***; pass"


def test_check_warns_of_an_unknown_fleet_and_of_repeats_that_nobody_could_stop(tmp_path):
    alerts = {"duty": {"url": {"env": "PATH"}, "fleets": ["Water", "watr"], "repeat_s": 300}}
    site = load_site(write_site(tmp_path, alerts=alerts, fleets={"water": {"units": "20/1-9"}}))
    unknown, unstoppable = (warning.text for warning in site.warnings)
    assert "no fleet 'watr'; did you mean" in unknown
    assert "nobody could acknowledge" in unstoppable
    assert reloadable("alerts.duty.url") and not reloadable("alerts")
