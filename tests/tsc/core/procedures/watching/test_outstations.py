from tests.support.air.world import make_settings, make_world
from tsc.core.procedures.watching import outstations
from tsc.core.state import alarms as alarm_table
from tsc.model.commands import CheckRadio, RaiseAlarm
from tsc.model.directory import Subscriber
from tsc.model.events import Alarm

OUTSTATIONS = [{"radios": ["20/1", "20/2"], "silence_s": 60}]


def alarms(world):
    return [(alarm.subject, alarm.active) for alarm in world.events_of(Alarm, name="outstation_silent")]


def test_one_that_sends_nothing_raises_an_alarm_even_if_it_answers_and_ends_it_with_a_report():
    world = make_world(outstations=OUTSTATIONS, units={"20/2": Subscriber(name="Pump 2")})
    reporting, silent, _ = world.add_radios(3)
    for _ in range(3):
        world.wait(reporting.send_status("controller", 1))
        world.command(CheckRadio(radio=silent.address))
        world.run(40)
    assert alarms(world) == [("20/2", True)]
    assert world.events_of(Alarm)[0].text == "outstation Pump 2 (20/2) has sent nothing for over 60 s"
    world.wait(silent.send_status("controller", 1))
    assert alarms(world) == [("20/2", True), ("20/2", False)]


def test_one_that_is_at_another_site_or_no_longer_listed_is_not_missed():
    world = make_world(outstations=OUTSTATIONS)
    world.core.add_router(lambda party: "network" if str(party) == "20/1" else None)
    world.run(70)
    world.call(lambda core: core.reconfigure(make_settings(), world.directory))
    world.run(6)
    assert alarms(world) == [("20/2", True), ("20/2", False)]


def test_those_beyond_the_limit_share_one_alarm_until_there_is_room(monkeypatch):
    monkeypatch.setattr(outstations, "MAX_NAMED", 1)
    world = make_world(outstations=OUTSTATIONS)
    (first,) = world.add_radios(1)
    world.run(70)
    assert alarms(world) == [("20/1", True), ("", True)]
    world.wait(first.send_status("controller", 1))
    world.run(6)
    assert alarms(world)[2:] == [("20/1", False), ("20/2", True), ("", False)]


def test_a_flood_of_one_alarm_pushes_out_only_its_own_kind(monkeypatch):
    monkeypatch.setattr(alarm_table, "MAX_ALARMS", 3)
    world = make_world()
    for name, subject in [("store_failing", ""), *(("outstation_silent", f"20/{ident}") for ident in range(1, 5))]:
        world.command(RaiseAlarm(alarm_name=name, subject=subject, text="x"))
    world.run(0.2)
    assert [alarm.subject for alarm in world.events_of(Alarm) if not alarm.active] == ["20/1", "20/2"]
