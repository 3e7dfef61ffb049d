"""What goes wrong on a hilltop. The site must come back by itself, and leave no transmitter on meanwhile."""

from itertools import pairwise

import pytest

pytestmark = pytest.mark.machine


def signal_the_daemon(guest, site, name):
    """Returns a time just before the signal."""
    return float(guest.run(f"cut -d' ' -f1 /proc/uptime; kill -{name} {site.unit('MainPID')}"))


def off_until_the_restart(guest, site, since):
    """Waits for the new daemon, and gives the seconds until every transmitter was off.

    They must stay off until it starts, but for the moment in which Linux raises RTS as it opens a serial port.
    """
    site.wait_for_log("on the air")
    restart = int(site.unit("ExecMainStartTimestampMonotonic")) / 1e6 - since
    changes = [(seconds, keyed) for seconds, keyed in guest.bench("keying", since) if seconds < restart]
    assert changes and changes[-1][1] == [], changes
    off = next(index for index, (_, keyed) in enumerate(changes) if not keyed)
    for (start, keyed), (end, _) in pairwise(changes[off:]):
        assert not keyed or (keyed == [102] and end - start < 0.1), changes
    return changes[off][0]


def test_kill_9_leaves_every_transmitter_off_and_the_site_returns(guest, site):
    site.key_every_transmitter()
    assert off_until_the_restart(guest, site, signal_the_daemon(guest, site, "KILL")) < 5
    site.wait_for_service()


def test_the_watchdog_ends_a_frozen_daemon_and_unkeys(guest, site):
    frozen = signal_the_daemon(guest, site, "STOP")
    guest.state(after_s=15)
    assert off_until_the_restart(guest, site, frozen) < 15 + 5
    assert "Watchdog timeout" in site.log()
    site.wait_for_service()


def test_an_unplugged_serial_port_takes_out_only_its_channels(guest, site):
    """The GPIO chip is part of it, and comes back under another number."""
    daemon, broken = site.unit("MainPID"), guest.state().broken_slots
    guest.bench("unplug", "serial")
    guest.until(lambda _: site.alarms().count("channel_fault") == 2, every_s=0.5)
    assert "usb-FTDI_FT232R_USB_UART-if00-port0" in site.alarms()
    site.plug_in()
    guest.until(lambda _: not site.alarms(), every_s=0.5)
    now = site.key_every_transmitter()
    assert (site.unit("MainPID"), now.broken_slots, now.serial_latency_ms) == (daemon, broken, 1)


def test_a_card_that_is_unplugged_and_plugged_in_again_gets_its_mixer_and_its_calls_back(guest, site):
    """It loses its mixer's settings with its power."""
    daemon, mixer = site.unit("MainPID"), guest.state().mixer
    assert mixer == {"playback_db": -2, "capture_db": -3, "automatic_gain": False, "side_tone": False}
    site.key_every_transmitter()
    unplugged = guest.bench("unplug", "card", 1)
    guest.until(lambda _: site.log().count("call_moved") == 2, every_s=0.5)
    assert next(seconds for seconds, keyed in guest.bench("keying", unplugged) if not keyed) < 1
    assert "the sound card has been unplugged" in site.log()
    guest.state(after_s=1)  # the radios have left their old channels by then
    assert guest.until(lambda now: len(now.in_call) == 4 and now.keyed == [101, 102, 103]).mixer == mixer
    site.hang_up()
    site.wait_for_service()
    guest.until(lambda _: not site.alarms(), every_s=0.5)
    assert site.unit("MainPID") == daemon


def test_a_missing_module_or_permission_is_named_and_its_cure_is_enough(guest, site):
    rules = "/run/udev/rules.d/70-mpt-tsc.rules"  # an empty file here hides the package's
    guest.bench("unplug", "card")
    site.wait_for_log("channel_fault")
    guest.run(f"mkdir -p /run/udev/rules.d; touch {rules}")
    guest.run("echo blacklist snd_usb_audio > /etc/modprobe.d/test.conf; udevadm control --reload")
    guest.run("until modprobe --remove snd-usb-audio; do sleep 0.2; done")
    guest.bench("plug", "card")
    site.wait_for_log("the module snd-usb-audio is missing")
    guest.run("rm /etc/modprobe.d/test.conf; modprobe snd-usb-audio")
    site.wait_for_log("mpt-tsc may not use /dev/hidraw")
    assert 101 not in guest.state().keyed
    guest.run(f"rm {rules}; udevadm control --reload; udevadm trigger --subsystem-match=hidraw")
    site.wait_for_service()


def test_stalls_break_no_slot(guest, site):
    daemon, broken = site.unit("MainPID"), guest.state().broken_slots
    guest.run(f"for s in 0.02 0.1 0.3; do kill -STOP {daemon}; sleep $s; kill -CONT {daemon}; sleep 0.4; done")
    site.call(1, 2)
    assert guest.state().broken_slots == broken
