import asyncio

import pytest

from tests.support.bare_hub import ANN, BOB, call, status, until
from tsc.model.events import Alarm, ChannelEvent, MessageOffer, RadioHeard
from tsc.model.vocabulary import CallState, ChannelState, Severity
from tsc.mqtt import outgoing, service
from tsc.transport import mqtt_client as client

pytestmark = pytest.mark.mqtt
EVENTS, STATE = "mpt1327/hill/event/#", "mpt1327/hill/state"


def is_connected(hub):
    return hub.panels["mqtt"]()["connected"]


def messages(watcher):
    return [event["message"] for event in watcher.seen("mpt1327/hill/event/status")]


@pytest.mark.parametrize("protocol", ["mqtt5", "mqtt311"])
async def test_a_run_that_ends_before_it_has_connected_still_delivers_its_events(broker, site, protocol):
    async with broker.watching() as watcher:
        async with site(broker.section(protocol=protocol)) as hub:
            offer = MessageOffer(gateway="map27", message="m", sender=ANN, recipient=BOB, status=1)
            hub.emit(RadioHeard(radio=ANN, codeword="RQQ"), offer, status(9))
        await watcher.expect(STATE, online=False, reason="stopped")
    heard, sent = watcher.seen(EVENTS)
    assert heard["kind"] == "heard"
    assert watcher.seen("mpt1327/hill/event/status") == [sent]
    assert (sent["from"], sent["status"], sent["id"]) == ("20/1001", 9, f"{hub.run_id}-3")


async def test_state_is_retained_and_published_again_to_a_broker_that_forgot_it(broker, site):
    async with site(broker.section()) as hub:
        hub.emit(ChannelEvent(channel=101, state=ChannelState.CONTROL))
        hub.emit(ChannelEvent(channel=102, state=ChannelState.CALL, call="c"), call("c", CallState.CONNECTED))
        hub.raise_alarm("heat", "too hot")
        for _ in range(2):
            async with broker.watching() as watcher:
                await watcher.expect("mpt1327/hill/channel/102")
                await until(lambda: any(state.get("alarms") for state in watcher.seen(STATE)))
            async with broker.watching() as late:
                state = await late.expect(STATE, online=True, control_channel=101, channels=[101, 102], calls=1)
                assert [alarm["text"] for alarm in state["alarms"]] == ["too hot"]
                await late.expect("mpt1327/hill/channel/102", state="call", call="c")
            broker.restart()


async def test_a_connection_that_breaks_leaves_the_will(broker, site, monkeypatch):
    async def fail(*_):
        raise RuntimeError

    async with broker.watching() as watcher, site(broker.section()) as hub:
        await watcher.expect(STATE, online=True)
        monkeypatch.setattr(service, "STOP_IDLE_S", 0.01)
        monkeypatch.setattr(outgoing.Outgoing, "send_some", fail)
        hub.emit(status(1))
        await watcher.expect(STATE, online=False, reason="lost")


async def test_records_outlast_an_absent_broker_and_a_restart_and_are_sent_once(broker, site):
    broker.stop()
    async with site(broker.section()) as first:
        first.emit(status(1, "a"), call("c", CallState.QUEUED), call("c"), call("cut", CallState.CONNECTED))
    broker.start()
    async with broker.watching() as watcher:
        for name in "bc":
            async with site(broker.section()) as hub:
                hub.emit(status(2, name))
        await watcher.expect(EVENTS, message="c")
    events = watcher.seen(EVENTS)
    assert [(event.get("message") or event["call"], event["outcome"]) for event in events] == [
        *(("a", "delivered"), ("c", "completed"), ("cut", "interrupted"), ("b", "delivered"), ("c", "delivered"))
    ]
    assert events[0]["id"] == f"{first.run_id}-1"
    assert len({event["id"] for event in events}) == 5


async def test_records_that_overflow_the_memory_come_from_the_store_in_order(broker, site, monkeypatch):
    monkeypatch.setattr(outgoing, "MAX_EVENTS", 30)
    async with broker.watching() as watcher, site(broker.section()) as hub:
        await watcher.expect(STATE, online=True)
        for number in range(300):
            hub.emit(status(1, f"m{number}"), RadioHeard(radio=ANN, codeword="RQQ"))
        assert hub.panels["mqtt"]()["waiting"] == 30
        await watcher.expect(EVENTS, message="m299")
        assert messages(watcher) == [f"m{number}" for number in range(300)]
        assert hub.panels["mqtt"]()["dropped"] == 285


async def test_a_frozen_broker_raises_an_alarm_and_gets_everything_when_it_wakes(broker, site, monkeypatch):
    monkeypatch.setattr(service, "ALARM_AFTER_S", 0)
    async with broker.watching() as watcher, site(broker.section()) as hub:
        await watcher.expect(STATE, online=True)
        broker.freeze()
        monkeypatch.setattr(client, "TIMEOUT_S", 0.3)  # no sooner, or a slow start would raise the alarm
        last = hub.emit(*(status(1, f"m{number}") for number in range(80)))
        await until(lambda: hub.confirmed >= last and hub.alarm("mqtt_unreachable"))
        monkeypatch.setattr(client, "TIMEOUT_S", 10)
        broker.thaw()
        await watcher.expect(EVENTS, name="mqtt_unreachable", active=False)
    assert list(dict.fromkeys(messages(watcher))) == [f"m{number}" for number in range(80)]
    assert len({event["id"] for event in watcher.seen(EVENTS, kind="status")}) == 80


async def test_a_frozen_broker_does_not_prevent_a_stop(broker, site, monkeypatch):
    monkeypatch.setattr(service, "STOP_IDLE_S", 0.2)
    async with asyncio.timeout(30), site(broker.section()) as hub:
        await until(lambda: is_connected(hub))
        broker.freeze()
        hub.emit(status(1, "kept"))
    broker.kill()
    broker.start()
    async with broker.watching() as watcher, site(broker.section()):
        await watcher.expect(EVENTS, message="kept")


async def test_the_topic_prefix_can_be_changed(broker, site):
    async with broker.watching() as watcher, site(broker.section(topic_prefix="water/radio")) as hub:
        hub.emit(status(4))
        await watcher.expect("water/radio/hill/event/status", status=4)


@pytest.mark.parametrize("in_memory", [10_000, 30])
async def test_an_emergency_does_not_wait_behind_a_backlog(broker, site, monkeypatch, in_memory):
    monkeypatch.setattr(outgoing, "MAX_EVENTS", in_memory)
    async with broker.watching() as watcher, site(broker.section()) as hub:
        await watcher.expect(STATE, online=True)
        alarm = Alarm(alarm="e1", name="emergency", subject=str(ANN), severity=Severity.EMERGENCY, text="help")
        hub.emit(*(status(1, f"m{number}") for number in range(200)), alarm)
        await watcher.expect(EVENTS, message="m199")
        assert "alarm" in [event["kind"] for event in watcher.seen(EVENTS)[: outgoing.BATCH + 1]]
        assert messages(watcher) == [f"m{number}" for number in range(200)]
