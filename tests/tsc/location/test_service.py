"""From a radio's short data to events and the store."""

from dataclasses import replace

from codec.address import CONTROLLER
from codec.shortdata import Format, Payload
from tests.support.bare_hub import ANN, BOB, BareHub, until
from tests.support.daemons.pipe_site import write_site
from tsc.location import service
from tsc.location.segments import Segments
from tsc.model.events import Position, ShortData, Telemetry
from tsc.model.vocabulary import Outcome
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site

RMC = "$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A"
LEVEL = {"radios": ["20/1001"], "fields": [{"name": "level", "bits": 8, "unit": "cm"}]}


def reports_of(hub):
    found = []
    hub.subscribe(lambda stamped: isinstance(stamped.event, Position | Telemetry) and found.append(stamped.event))
    return found


def sent(payload, sender=ANN, recipient=CONTROLLER, outcome=Outcome.DELIVERED):
    payload = Payload.from_text(payload) if isinstance(payload, str) else payload
    return ShortData(message="m", sender=sender, recipient=recipient, outcome=outcome, codewords=payload.to_codewords())


async def test_only_what_is_sent_to_the_site_is_read(tmp_path):
    hub = BareHub(tmp_path, location={"recipients": ["20/1002"], "layouts": {"tank": LEVEL}})
    async with service.running(hub):
        found = reports_of(hub)
        hub.emit(sent("1.5,2.5", BOB, ANN), sent("1.5,2.5", outcome=Outcome.DENIED), sent("1.5,2.5", CONTROLLER, BOB))
        hub.emit(sent(Payload.from_bytes(b"\x07"), BOB), sent("words"))
        assert found == []
        hub.emit(sent("1.5,2.5", ANN, BOB), sent(Payload.from_bytes(b"\x07")))
        hub.emit(*(sent(RMC[start : start + 25]) for start in (0, 25, 0, 25, 50)))  # the first is given up half way
    assert found == [
        Position(radio=ANN, lat=1.5, lon=2.5, message="m"),
        Telemetry(radio=ANN, layout="tank", values={"level": 7}, units={"level": "cm"}, message="m"),
        Position(radio=ANN, lat=48.1173, lon=11.516667, speed_kmh=41.5, course=84.4, message="m"),
    ]


async def test_a_radio_that_names_no_format_may_send_text_all_the_same(tmp_path):
    hub, text = BareHub(tmp_path), "-33.4489,-70.6693"
    unflagged = Payload.from_codewords([replace(word, rsa=0) for word in Payload.from_text(text).to_codewords()])
    packed = [Payload(Format.FREE, "".join(f"{ord(each):0{width}b}" for each in text)) for width in (7, 8)]
    async with service.running(hub):
        found = reports_of(hub)
        hub.emit(*map(sent, (unflagged, *packed, Payload(Format.FREE, "10" * 92))))
    assert [(each.lat, each.lon) for each in found] == [(-33.4489, -70.6693)] * 3


def test_segments_are_joined_only_to_their_own_beginning():
    first, last = Payload(Format.BINARY, "1", more=True), Payload(Format.BINARY, "0", first=False)
    segments = Segments()
    assert [segments.add(ANN, first, 0), segments.add(BOB, last, 1), segments.add(ANN, last, 2)] == [
        [],
        [],
        [first, last],
    ]
    assert [segments.add(ANN, first, 10), segments.add(ANN, last, 100)] == [[], []]


async def test_radios_report_by_themselves_and_when_asked(tmp_path):
    site = load_site(write_site(tmp_path))
    async with simulated_site(site, speed=50) as (hub, world):
        found, (a, b) = reports_of(hub), world.add_radios(2)
        await world.until(a.send_long_text("controller", RMC))
        b.when_polled = lambda radio: radio.send_short_data("controller", "1.5,2.5")
        await world.until(lambda: b.idle)
        assert (await hub.execute(site.settings.location.request_to(b.address))).outcome == "done"
        await world.until(lambda: len(found) == 2)
    assert [(each.radio, each.lat) for each in found] == [(a.address, 48.1173), (b.address, 1.5)]


async def test_radios_are_asked_in_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_SHORTEST_STEP_S", 0)
    hub = BareHub(tmp_path, location={"poll": ["20/1001", "20/1002"], "request": {"status": 24}})
    vars(hub.site.settings.location)["poll_interval_s"] = 0.02
    async with service.running(hub):
        await until(lambda: len(hub.commands) >= 3)
    assert {(command.to, command.status) for command in hub.commands} == {(ANN, 24), (BOB, 24)}
