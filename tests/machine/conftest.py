"""One guest serves all these tests, since a boot and an install take over a minute. They run in the files' order."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from tests.machine import image, qemu
from tests.machine.site import PACKAGE, SITE_FILE, Site

_USB_IP_CHATTER = re.compile("kernel: (vhci_|usb usb1: Not yet implemented)")


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machine")
    with ThreadPoolExecutor() as threads:
        system, bench_disk = threads.submit(image.system), threads.submit(image.bench_disk, folder)
    with qemu.booted(system.result(), bench_disk.result(), folder / "console.log") as guest:
        yield guest


@pytest.fixture(scope="session")
def first_install(guest):
    """Follows the manual, with the hardware plugged in beforehand. Gives what was found before the first start."""
    site = Site(guest)
    site.plug_in()
    guest.run("udevadm wait --timeout=30 --settle /dev/hidraw0 /dev/snd/controlC0 /dev/ttyUSB0 /dev/gpiochip0")
    guest.run(f"apt-get install --yes --quiet {PACKAGE}; udevadm settle")
    guest.run("mpt-tsc init /etc/mpt-tsc --yes")
    found = SimpleNamespace(
        devices=guest.run("stat --format='%n %G %a' /dev/hidraw0 /dev/gpiochip0").splitlines(),
        serial_latency_ms=guest.state().serial_latency_ms,
        keying=guest.bench("keying", 1),
        unit=(site.unit("ActiveState"), site.unit("UnitFileState")),
        site_file=guest.run(f"cat {SITE_FILE}"),
    )
    guest.run(f"cp /bench/site.yaml {SITE_FILE}; mpt-tsc check")
    site.switch_on_radios()
    guest.run("systemctl enable --now mpt-tsc")
    return found


@pytest.fixture
def site(guest, first_install):
    """The site on the air, with its radios idle."""
    site = Site(guest)
    site.hang_up()
    site.wait_for_service()
    return site


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and (guest := item.funcargs.get("guest")):
        with suppress(OSError, AssertionError):  # the guest may be what has failed
            lines = guest.run("journalctl --boot --output=short-monotonic --no-hostname --lines=200").splitlines()
            report.sections.append(("The guest's journal", "\n".join(filter(_is_news, lines))))
    return report


def _is_news(line):
    return not _USB_IP_CHATTER.search(line)
