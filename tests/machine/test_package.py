"""The package's life: install, upgrade, reboot and removal."""

import json

import pytest
import yaml

from tests.machine.site import PACKAGE, SITE_FILE

pytestmark = pytest.mark.machine

KEPT = f"sha256sum {SITE_FILE} /var/lib/mpt-tsc/web-token"


def test_the_install_opens_the_devices_to_the_service_and_keys_nothing(first_install):
    assert first_install.devices == ["/dev/hidraw0 audio 660", "/dev/gpiochip0 gpio 660"]
    assert first_install.serial_latency_ms == 1
    assert first_install.keying == []
    assert first_install.unit == ("inactive", "disabled")


def test_init_finds_the_card_and_its_ptt(first_install):
    site_file = yaml.safe_load(first_install.site_file)
    assert [interface["usb_port"] for interface in site_file["interfaces"].values()] == ["1-1"]
    assert site_file["channels"][0]["ptt"]["type"] == "cm108"


def test_an_upgrade_restarts_the_site_and_keeps_its_state(guest, site):
    """These are the two steps of `apt install`. The card is out for the first, which audio would make much slower."""
    daemon, kept = site.unit("MainPID"), guest.run(KEPT)
    site.call(2, 3)
    site.hang_up()
    site.wait_for_service()
    guest.bench("unplug", "card")
    guest.run(f"dpkg --unpack {PACKAGE}")
    assert site.unit("MainPID") == daemon
    site.plug_in()
    site.wait_for_service()
    guest.run("chown root: /var/lib/mpt-tsc/web-token")  # as a run by hand may leave it
    guest.run("dpkg --configure mpt-tsc")
    site.wait_for_service()
    assert site.unit("MainPID") != daemon
    assert (guest.run(KEPT), site.alarms()) == (kept, "")
    assert ("20/2", "20/3") in [(call["from"], call["to"]) for call in site.recorded_calls()]


def test_a_reboot_unkeys_and_the_site_names_what_is_missing_and_returns_with_its_card(guest, site):
    guest.run(f"sed -i 's/cos: {{type: cm108}}/cos: {{type: rigctld}}/' {SITE_FILE}")
    site.key_every_transmitter()
    guest.reboot()
    assert json.loads(guest.run("cat /root/keyed-at-shutdown")) == []
    site.switch_on_radios()
    site.wait_for_log("Error: rack: sound card at USB 1-1 was not found")
    site.plug_in()
    site.wait_for_service()
    site.call(1, 2)
    assert "rigctld at 127.0.0.1:4532 is not running" in site.alarms()


def test_a_purge_unkeys_and_leaves_only_the_site_file_and_the_store(guest, site):
    kept = guest.run(KEPT)
    guest.run("apt-get purge --yes --quiet mpt-tsc")
    assert guest.state().keyed == []
    assert guest.run(KEPT) == kept
    assert guest.run("test -s /var/lib/mpt-tsc/store.sqlite3; find /usr /etc/systemd -name '*mpt-tsc*'") == ""
