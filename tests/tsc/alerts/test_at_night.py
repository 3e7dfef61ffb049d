"""The real daemon, with the control room's radio switched off, baresip, a mail server and a webhook."""

import sys
import time
from pathlib import Path

import pytest

from tests.support.daemons.pipe_site import pipe_site
from tests.support.peers.baresip import HERE, PHONE_HZ, PHONE_PORT, baresip, run_isolated
from tests.support.peers.recipients import MailServer, Webhook

ANSWERED = "Control (20/100) is not in contact; answered by pabx:204"


@pytest.mark.sip
def test_an_emergency_to_a_radio_that_is_off_is_answered_on_a_telephone_and_people_are_told(tmp_path):
    run_isolated(__file__, tmp_path)


def wait(site, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, site.chart(last=30) + site.daemon_log()
        site.run(0.1)


def main(folder):
    mail, hook = MailServer(), Webhook()
    sections = {
        "sip": {"host": HERE, "port": 15060, "pbx": {"host": HERE, "port": PHONE_PORT}},
        "units": [{"address": "20/7", "name": "Van 7"}, {"address": "20/100", "name": "Control"}],
        "destinations": [{"address": "20/100", "then": ["pabx:204"]}],
        "alerts": {"mail": {"url": mail.url}, "hook": {"url": hook.url}},
    }
    with mail.up(), hook.up(), baresip(folder), pipe_site(folder, 1, **sections) as site:
        van, control = site.add_radio("20/7"), site.add_radio("20/100")
        control.switch_off()
        while "baresip is ready" not in (folder / "baresip.log").read_text():
            time.sleep(0.05)
        van.emergency(control)
        site.run(7.5)  # most of the search for the radio, which need not be in real time
        site.speed = 1
        wait(site, lambda: van.ear.seconds_of(PHONE_HZ) > 0.5)
        wait(site, lambda: mail.received and hook.received and ANSWERED in site.daemon_log())
    assert "Call established" in (folder / "baresip.log").read_text()
    for told in (mail.received[0].get_content(), hook.received[0]["message"]):
        assert "emergency call from Van 7 (20/7) to Control (20/100)" in told


if __name__ == "__main__":
    main(Path(sys.argv[1]))
