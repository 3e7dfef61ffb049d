"""The installed service on ALSA, with the kernel's own hidraw, serial and GPIO drivers."""

import pytest

from tests.machine.site import SITE_FILE

pytestmark = pytest.mark.machine


def test_the_control_channel_is_decoded_beyond_the_card(guest, site):
    before, after = guest.state(), guest.state(after_s=2)
    assert after.codewords - before.codewords == pytest.approx((after.seconds - before.seconds) * 1200 / 64, abs=2)
    assert after.broken_slots == before.broken_slots
    assert after.keyed == [101]
    assert site.unit("StatusText").startswith("On the air")
    assert site.alarms() == ""


def test_the_daemon_is_not_root_and_its_audio_runs_in_real_time(guest, site):
    threads = [line.split() for line in guest.run(f"ps -L -o user=,class= -p {site.unit('MainPID')}").splitlines()]
    assert {user for user, _ in threads} == {"mpt-tsc"}
    assert ["mpt-tsc", "FF"] in threads


def test_the_sandbox_lets_the_clocks_error_be_read(guest, site):
    """A time-shared control channel sends nothing without it."""
    probe = "import ctypes; exit(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) < 0)"
    unit = guest.run("grep -vE '^(Exec|Wants|Type|Watchdog|Restart|\\w+Directory)' /lib/systemd/system/mpt-tsc.service")
    guest.write("/run/systemd/system/probe.service", f'{unit}\n[Service]\nType=oneshot\nExecStart=python3 -c "{probe}"')
    assert guest.attempt("systemctl start probe") == (0, "")


def test_two_calls_key_their_own_transmitters_and_carry_speech(guest, site):
    broken = guest.state().broken_slots
    first = site.call(1, 2)
    guest.until(lambda now: now.keyed == [101, first])
    assert {first, site.call(3, 4)} == {102, 103}
    guest.bench("press", 1, "talk", 1.5)
    guest.bench("press", 4, "talk", 1.5)
    assert guest.state(after_s=2).keyed == [101, 102, 103]
    assert min(guest.bench("heard", 2, 1), guest.bench("heard", 3, 4)) > 1
    assert max(guest.bench("heard", 2, 4), guest.bench("heard", 3, 1)) == 0
    site.hang_up()
    assert site.wait_for_service().broken_slots == broken


def test_systemctl_reload_fails_for_a_refused_file_and_applies_a_good_one(guest, site):
    daemon, broken = site.unit("MainPID"), guest.state().broken_slots
    guest.run(f"echo 'unitz: []' >> {SITE_FILE}")
    assert guest.attempt("systemctl reload mpt-tsc")[0] == 1
    site.wait_for_log("unitz: unknown key")
    assert "reload_failed" in site.alarms()

    guest.run(f"sed 's/access: open/&, title: High Down/' /bench/site.yaml > {SITE_FILE}; systemctl reload mpt-tsc")
    assert (site.api_state()["site"]["title"], site.alarms()) == ("High Down", "")
    assert (site.unit("MainPID"), site.unit("SubState"), guest.state().broken_slots) == (daemon, "running", broken)
