import pytest

from codec.serial_number import from_label
from tests.support.air.charts import chart, connect, keep_talking, outcomes, raised
from tests.support.air.ladders import assert_drawn
from tests.support.air.world import GROUP, make_directory, make_world
from tsc.model.commands import AcknowledgeAlarm, Bar, CheckRadio, DemandRegistration, ReadSerial
from tsc.model.directory import ALL_SERVICES, Rights, Subscriber, Window
from tsc.model.events import Alarm, CallEvent, CommandResult, Registration
from tsc.model.vocabulary import Service

LISTED = {"access": "listed"}
BUTTONS = {
    "register": lambda radio: radio.register(),
    Service.INDIVIDUAL: lambda radio: radio.call("20/2"),
    Service.GROUP: lambda radio: radio.call(GROUP),
    Service.ANNOUNCEMENT: lambda radio: radio.call(GROUP, announcement=True),
    Service.SYSTEM_WIDE: lambda radio: radio.call("all"),
    Service.DATA_CALL: lambda radio: radio.call("20/2", data=True),
    Service.STATUS: lambda radio: radio.send_status("controller", 1),
    Service.SHORT_DATA: lambda radio: radio.send_short_data("20/2", "x"),
    Service.DIVERSION: lambda radio: radio.divert("20/2"),
}


def site_with(rights=None, **sections):
    units = {"20/2": Subscriber()} | ({"20/1": Subscriber(rights=rights)} if rights else {})
    world = make_world(site=LISTED, units=units, **sections)
    return world, *world.add_radios(2)


def test_registration():
    world, radio, _ = site_with(Rights())
    world.wait(radio.register())
    assert chart(world) == ["0 20/1 RQR", "1 TSC ACK(0)"]
    assert world.events_of(Registration)[0].radio == radio.address
    assert_drawn(world, "A registration")


@pytest.mark.parametrize("button", BUTTONS)
@pytest.mark.parametrize("rights", [None, Rights(barred=True)], ids=["unlisted", "barred"])
def test_an_unlisted_or_barred_radio_gets_ackx_for_every_service(button, rights):
    world, radio, _ = site_with(rights)
    request = world.wait(BUTTONS[button](radio))
    assert (request.outcome, request.reply_names) == ("invalid", ["ACKX(0)"])


@pytest.mark.parametrize(("setting", "outcome"), [("connect", "connected"), ("refuse", "invalid")])
def test_the_emergency_of_an_unlisted_radio(setting, outcome):
    world, radio, called = site_with(emergency={"unauthorised": setting})
    assert world.wait(radio.emergency(called)).outcome == outcome
    assert "not listed" in world.events_of(Alarm, name="emergency")[0].text


@pytest.mark.parametrize("service", [button for button in BUTTONS if button != "register"])
def test_each_service_needs_its_right(service):
    results = []
    for services in (ALL_SERVICES, ALL_SERVICES - {service}):
        world, radio, _ = site_with(Rights(services=services))
        results.append(world.wait(BUTTONS[service](radio)).outcome == "invalid")
    assert results == [False, True]


def test_an_unlisted_radio_cannot_be_called():
    world, unlisted, listed = site_with()
    assert world.wait(listed.call(unlisted)).outcome == "invalid"


@pytest.mark.parametrize(
    ("interfleet", "reached"), [(True, "own bus tram"), (False, "own"), (frozenset({"bus"}), "own bus")]
)
def test_interfleet_rights(interfleet, reached):
    fleets = {"20/2": "own", "20/3": "bus", "20/4": "tram"}
    units = {address: Subscriber(fleet=fleet) for address, fleet in fleets.items()}
    world = make_world(units=units | {"20/1": Subscriber(fleet="own", rights=Rights(interfleet=interfleet))})
    radio, *_ = world.add_radios(4)
    assert [
        fleet for to, fleet in fleets.items() if world.wait(radio.send_status(to, 1)).outcome == "accepted"
    ] == reached.split()


@pytest.mark.parametrize(
    ("rights", "asked", "given"),
    [
        (Rights(), True, True),
        (Rights(services=frozenset({Service.INDIVIDUAL})), True, False),
        (Rights(priority=True), False, True),
    ],
)
def test_priority(rights, asked, given):
    world, radio, called = site_with(rights)
    connect(world, radio, called, priority=asked)
    assert world.events_of(CallEvent)[-1].priority is given


def test_the_call_time_limit_follows_the_time_of_day():
    night = (Window(frozenset({4}), 22 * 60, 6 * 60), Rights(time_limit_s=9))
    world, radio, called = site_with(Rights(time_limit_s=5, schedule=(night,)))
    for minute in (4 * 1440 + 12 * 60, 5 * 1440 + 60):  # Friday noon, and the night after
        world.core.set_time_of_week(minute)
        connect(world, radio, called)
        keep_talking(world, radio)
        world.run(12)
    assert [round(event.duration_s) for event in world.events_of(CallEvent, outcome="time_limit")] == [5, 9]


def test_barring_ends_the_radios_call_until_it_is_lifted():
    world, radio, called = site_with(Rights())
    connect(world, radio, called)
    world.command(Bar(radio="20/1"))
    world.run(1)
    assert (outcomes(world), world.wait(radio.call(called)).outcome) == (["cleared"], "invalid")
    world.command(Bar(radio="20/1", barred=False))
    connect(world, radio, called)


def test_new_subscribers_take_effect_without_disturbing_a_call():
    world = make_world(site=LISTED, units=["20/1", "20/2"])
    a, b, new = world.add_radios(3)
    connect(world, a, b)
    world.call(lambda core: core.reconfigure(world.settings, make_directory(["20/1", "20/2", "20/3"])))
    assert (world.wait(new.register()).outcome, a.in_call) == ("accepted", True)


def test_registration_on_demand():
    world = make_world()
    world.add_radio("20/1")
    world.run(1)
    world.command(DemandRegistration(id="demand", radio="20/1"))
    world.run(1)
    assert chart(world) == ["0 TSC ALHR", "1 20/1 RQR", "2 TSC ACK(0)"]
    assert world.events_of(CommandResult)[0].outcome == "done"


def test_a_radio_that_has_not_registered_is_made_to():
    world = make_world(registration={"on_demand": True})
    radio = world.add_radio("20/1")
    connect(world, radio, GROUP)
    assert radio.registered


@pytest.mark.parametrize("button", ["register", Service.GROUP])
@pytest.mark.parametrize(("serial", "genuine"), [(0x2ABCDEF012, True), (0x2ABCDEF013, False), (None, False)])
def test_the_serial_number_check_refuses_a_clone(button, serial, genuine):
    world = make_world(units={"20/1": Subscriber(serial=0x2ABCDEF012)})
    request = world.wait(BUTTONS[button](world.add_radio("20/1", serial=serial)))
    assert chart(world)[1:4] == ["1 TSC ACKI(1)", "2 TSC AHYC", f"3 20/1 {'SAMIS' if serial else 'ACKX(0)'}"]
    assert (request.outcome != "invalid", not world.events_of(Alarm, name="clone")) == (genuine, genuine)


def test_a_serial_number_from_a_label_admits_its_radio_and_a_clones_label_is_named():
    world = make_world(units={unit: Subscriber(serial=from_label(3, 2, 123456)) for unit in ("20/1", "20/2")})
    radios = world.add_radio("20/1", serial=0x00CAD5E240), world.add_radio("20/2", serial=0x00CAD5E241)
    assert [world.wait(radio.register()).outcome == "invalid" for radio in radios] == [False, True]
    assert "003/02/123457 on its label" in world.events_of(Alarm, name="clone")[0].text


def test_a_radio_is_checked_and_read_wherever_it_is():
    world = make_world()
    idle, a, b = world.add_radios(3, serial=0x1234)
    connect(world, a, b)
    for radio in (idle.address, a.address, "20/99"):
        for kind in (CheckRadio, ReadSerial):
            world.command(kind(id=f"{kind.name} {radio}", radio=radio))
            world.run(2.5)
    assert [(result.outcome, result.detail) for result in world.events_of(CommandResult)] == [
        *[("done", ""), ("done", "0x0000001234")] * 2,
        *[("unavailable", "the radio did not reply")] * 2,
    ]


def test_an_emergency_alarm_lasts_until_it_is_acknowledged():
    world = make_world()
    world.wait(world.add_radio("20/1").emergency(GROUP))
    world.run(20)
    (alarm,) = raised(world)
    assert (alarm.active, alarm.acknowledged) == (True, False)
    world.command(AcknowledgeAlarm(alarm=alarm.alarm))
    assert [(each.active, each.acknowledged) for each in raised(world)] == [(False, True)]


def test_a_clone_cannot_skip_a_check_at_registration_by_not_registering():
    world = make_world(units={"20/1": Subscriber(serial=1)}, registration={"serial_check": "registration"})
    assert world.wait(world.add_radio("20/1", serial=2).call(GROUP)).outcome == "invalid"
