"""Scenarios, and what the simulator makes of them."""

from pathlib import Path

import pytest

from tsc.settings.problems import SettingsError
from tsc.sim.runs.scenario import Air, Case, Scenario, Traffic, load_scenario, shipped
from tsc.sim.runs.simulation import simulate


def figures(audio=False, **settings):
    return simulate(Case.model_validate(settings), audio).figures


@pytest.mark.parametrize("name", shipped())
def test_every_shipped_scenario_runs_within_the_standard(name):
    _, case = load_scenario(name).cases({"duration_s": 10})[-1]
    result = simulate(case.changed({"radios": min(case.radios, 400)})).figures
    assert result["violations"] == [] and result["control_channel"]["return_percent"] > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("radios: 5\ntraffic:\n  cals_per_hour: 1\n", r"own.yaml:3: .*calls_per_hour"),
        ("radios: 1\n", r"own.yaml:1: radios"),
        ("radios: 5\ntraffic: {polled: true}\n", r"own.yaml:2: .*location_interval_s"),
        ("radios: 5\nvary:\n  traffic.call_s: [5, -1]\n", r"own.yaml:2: vary: traffic.call_s"),
        ("radios: 5\nvary:\n  radio: [5]\n", r"own.yaml:2: .*radios"),
        ("radios: 5\nvary:\n  radios.x: [5]\n", r"own.yaml:2: .*no section"),
    ],
)
def test_a_fault_in_a_scenario_names_file_and_line(tmp_path, text, message):
    (path := tmp_path / "own.yaml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        load_scenario(str(path))


def test_every_combination_is_run_unless_a_setting_is_overridden():
    scenario = load_scenario("location")
    assert len(scenario.cases()) == 10
    cases = scenario.cases({"radios": "7"})
    assert [(case.radios, case.traffic.polled) for _, case in cases] == [(7, False), (7, True)]


def test_every_kind_of_traffic_is_offered_at_its_rate_and_served():
    rates = {"calls_per_hour": 4, "status_per_hour": 2, "registrations_per_hour": 2, "short_data_percent": 100 / 3}
    traffic = rates | {"call_s": 2, "group_percent": 50, "interprefix_percent": 50, "emergency_interval_s": 6}
    requests = figures(radios=300, traffic_channels=6, duration_s=240, traffic=traffic)["requests"]
    assert list(requests) == ["call", "group_call", "emergency", "registration", "status", "short_data"]
    assert all(20 <= each["offered"] <= 60 and each["succeeded_percent"] > 85 for each in requests.values())


def test_the_queue_agrees_with_erlang_c():
    traffic = {"calls_per_hour": 4, "call_s": 5}
    queueing = figures(radios=200, traffic_channels=2, duration_s=2000, traffic=traffic)["queueing"]
    assert queueing["erlangs"] == pytest.approx(1.15, rel=0.2)
    assert queueing["queued_percent"] == pytest.approx(queueing["erlang_c"]["queued_percent"], rel=0.25)


def test_users_hang_up_an_emergency_that_a_fade_has_left_open():
    traffic, air = {"emergency_interval_s": 30, "call_s": 5}, {"fade_percent": 30}
    emergencies = figures(radios=30, duration_s=600, traffic=traffic, air=air)["requests"]["emergency"]
    assert emergencies["outcomes"] == {"connected": emergencies["offered"]} and emergencies["longest_s"] < 20


def test_a_power_up_ends_when_all_have_registered():
    result = figures(radios=60, power_up=True)
    assert result["power_up"]["registered"] == 60
    assert result["power_up"]["all_in_s"] <= result["duration_s"] < result["power_up"]["all_in_s"] + 6


def test_polled_reports_do_not_collide():
    def run(polled):
        return figures(radios=24, duration_s=60, traffic={"location_interval_s": 20, "polled": polled})

    unasked, polled = run(False), run(True)
    assert polled["control_channel"]["collision_percent"] == 0 < unasked["control_channel"]["collision_percent"]
    assert polled["location"]["delivered_percent"] > 90


def test_audio_agrees_with_slots():
    settings = {"radios": 50, "traffic_channels": 2, "duration_s": 20, "traffic": {"status_per_hour": 50}}
    slots, audio = (figures(audio, **settings)["requests"]["status"] for audio in (False, True))
    assert slots["offered"] == audio["offered"] > 5 and slots["outcomes"] == audio["outcomes"]
    assert audio["median_s"] == pytest.approx(slots["median_s"], abs=0.25)


def test_the_manual_lists_every_setting_of_a_scenario():
    manual = (Path(__file__).parents[4] / "docs" / "simulator.md").read_text()
    keys = {*Scenario.model_fields} - {"traffic", "air"}
    keys |= {f"traffic.{key}" for key in Traffic.model_fields} | {f"air.{key}" for key in Air.model_fields}
    assert [key for key in keys if f"`{key}`" not in manual] == []
