"""Brokers that are slow, refuse, or drop in silence, and a second site with the same name."""

import asyncio
import signal

import pytest

from tests.support.bare_hub import ANN, BareHub, status, until
from tests.support.peers.fussy_broker import in_front_of
from tests.support.peers.mosquitto import Mosquitto
from tsc import store
from tsc.model.events import Registration
from tsc.mqtt import echo, refusals, service
from tsc.transport import mqtt_client, reconnecting

pytestmark = pytest.mark.mqtt
STATUS, STATE = "mpt1327/hill/event/status", "mpt1327/hill/state"


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(service, "_IDLE_S", 0.02)
    for name, seconds in {"FIRST_RETRY_S": 0.02, "LONGEST_RETRY_S": 0.05, "FORGIVE_S": 0.1}.items():
        monkeypatch.setattr(refusals, name, seconds)


def statuses(count):
    return [status(1, f"m{number}") for number in range(count)]


def mend(broker, acl):
    (broker.folder / "acl").write_text(acl)
    broker.process.send_signal(signal.SIGHUP)


async def test_a_slow_broker_may_take_any_time_over_a_backlog(broker, site, monkeypatch):
    async with broker.watching() as watcher, in_front_of(broker) as slow, site({"port": slow.port}) as hub:
        await watcher.expect(STATE, online=True)
        hub.emit(Registration(radio=ANN))
        await until(lambda: not hub.panels["mqtt"]()["waiting"])
        slow.answers, check = asyncio.Semaphore(0), mqtt_client.Client._check
        answered = []

        def check_once_for_each_answer(self):  # so the 50 take five times the time-out, on a machine of any speed
            waiting = hub.panels["mqtt"]()["waiting"]
            if slow.answers and self._owed and waiting not in answered:
                answered.append(waiting)
                slow.answers.release()
                check(self)
            elif not self._failure:
                self._loop.call_later(0.005, self._check)

        monkeypatch.setattr(mqtt_client.Client, "_check", check_once_for_each_answer)
        monkeypatch.setattr(mqtt_client, "TIMEOUT_S", 0.05)
        hub.emit(*statuses(50))
        await until(lambda: not hub.panels["mqtt"]()["waiting"])
        slow.answers = None
        assert (slow.connections, len(watcher.seen(STATUS))) == (2, 50)


async def test_a_connection_that_breaks_repeats_only_what_was_in_flight(broker, site):
    async with broker.watching() as watcher, in_front_of(broker) as slow, site({"port": slow.port}) as hub:
        await watcher.expect(STATE, online=True)
        hub.emit(Registration(radio=ANN))
        await until(lambda: not hub.panels["mqtt"]()["waiting"])
        slow.answers = asyncio.Semaphore(25)
        hub.emit(*statuses(50))
        await until(lambda: len(watcher.seen(STATUS)) == 35)
        slow.answers = None
        await slow.close()
        await watcher.expect(STATUS, message="m49")
        assert len(watcher.seen(STATUS)) == 60


@pytest.mark.parametrize("restart", [False, True])
async def test_records_beyond_a_quota_wait_and_are_delivered_once(broker, site, restart):
    async with broker.watching() as watcher, in_front_of(broker) as mean:
        async with site({"port": mean.port}) as hub:
            await watcher.expect(STATE, online=True)
            mean.quota = 7
            hub.emit(*statuses(120))
            assert "Quota exceeded" in (await until(lambda: hub.alarm("mqtt_refusing"))).text
            await until(lambda: mean.refused > 200)
            if not restart:
                mean.quota = None
                await until(lambda: not hub.alarm("mqtt_refusing"))
        mean.quota = None
        async with site({"port": mean.port}):
            await until(lambda: len(watcher.seen(STATUS)) >= 120)
    assert sorted(event["number"] for event in watcher.seen(STATUS)) == list(range(1, 121))


async def test_a_kind_that_the_acl_refuses_holds_up_no_other_and_goes_once_it_is_mended(tmp_path, site):
    acl = "topic readwrite #\ntopic deny mpt1327/hill/event/status\n"
    with Mosquitto(tmp_path, acl=acl) as broker:
        broker.stop()
        async with site(broker.section()) as hub:
            hub.emit(*statuses(120), Registration(radio=ANN))
        broker.start()
        async with broker.watching() as watcher, site(broker.section()) as hub:
            assert "event/status: Not authorized" in (await until(lambda: hub.alarm("mqtt_refusing"))).text
            await watcher.expect("mpt1327/hill/event/registration")
            mend(broker, "topic readwrite #\n")
            await until(lambda: len(watcher.seen(STATUS)) == 120 and not hub.alarm("mqtt_refusing"))


async def test_a_broker_that_drops_in_silence_is_noticed_at_the_start_and_later(tmp_path, site, monkeypatch):
    monkeypatch.setattr(echo, "PATIENCE_S", 0.2)
    monkeypatch.setattr(echo, "PROBE_S", 0.1)
    with Mosquitto(tmp_path, acl="topic read #\n") as broker:
        async with site(broker.section(protocol="mqtt311")) as hub:
            assert STATE in (await until(lambda: hub.alarm("mqtt_dropping"))).text
            mend(broker, "topic readwrite #\n")
            await until(lambda: not hub.alarm("mqtt_dropping"))
            mend(broker, "topic read #\n")
            await until(lambda: hub.emit(Registration(radio=ANN)) and hub.alarm("mqtt_dropping"))


async def test_an_account_that_may_only_write_needs_no_echo_with_mqtt_5(tmp_path, site, monkeypatch):
    monkeypatch.setattr(echo, "PATIENCE_S", 0)
    with Mosquitto(tmp_path, acl="topic write #\ntopic read mpt1327/hill/event/#\n") as broker:
        async with broker.watching() as watcher, site(broker.section()) as hub:
            for number in (1, 2):
                hub.emit(status(number))
                await watcher.expect(STATUS, status=number)
            assert not hub.live.alarms


async def test_of_two_sites_with_one_name_one_gives_way(broker, site, tmp_path, monkeypatch):
    monkeypatch.setattr(service, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(reconnecting, "_ROUND_S", 60)
    twin = BareHub(tmp_path / "twin", mqtt=broker.section())
    async with site(broker.section()) as hub, store.running(twin) as kept, service.running(twin, kept):
        alarms = await until(lambda: hub.alarm("name_in_use") and twin.alarm("name_in_use"))
        assert "mpt1327-hill" in alarms.text
        await asyncio.sleep(1)
        assert broker.log.count("as mpt1327-hill (") <= 9


async def test_the_same_name_under_another_client_id_is_noticed_too(broker, site, tmp_path, monkeypatch):
    twin = BareHub(tmp_path / "twin", mqtt=broker.section(client_id="other"))
    twin.live.started_at -= 1
    async with broker.watching() as watcher, site(broker.section()) as hub:
        await watcher.expect(STATE, online=True)
        async with store.running(twin) as kept, service.running(twin, kept):
            await until(lambda: hub.alarm("name_in_use") and twin.alarm("name_in_use"))
        monkeypatch.setattr(echo, "TWIN_GONE_S", 0)
        await until(lambda: not hub.alarm("name_in_use"))
