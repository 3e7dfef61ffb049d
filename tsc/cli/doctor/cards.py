"""Whether each interface is there and free. Nothing is opened."""

from collections.abc import Iterator

from radio_io.soundcard.alsa.trouble import holder
from radio_io.soundcard.choice import Candidate, CardChoice, NoSuchCardError, kernel_candidates
from radio_io.system import sysfs
from tsc.cli.doctor.access import ServiceUser, device_fault
from tsc.cli.doctor.findings import Finding, Verdict
from tsc.settings.sections.hardware import SerialInterface, SoundcardInterface
from tsc.settings.site_file import SiteFile

_SOUND_SERVERS = {
    "pipewire": "pipewire.socket pipewire-pulse.socket pipewire wireplumber",
    "pulseaudio": "pulseaudio.socket pulseaudio",
}
_IGNORE_MARKS = ("E:PULSE_IGNORE=1", "E:ACP_IGNORE=1")


def kernel_card(interface: SoundcardInterface) -> Candidate | None:
    """None for JACK or an alias. Raises `NoSuchCardError`."""
    choice, cards = CardChoice(interface.device, interface.usb_port), kernel_candidates()
    return choice.pick(cards) if choice.means_hardware(cards) or choice.cards() else None


def check(settings: SiteFile, user: ServiceUser | None, running: bool, usable: list[str]) -> Iterator[Finding]:
    """It adds to `usable` the names of the sound cards that are worth opening."""
    for name in dict.fromkeys(channel.interface for channel in settings.wired()):
        interface = settings.interfaces[name]
        if isinstance(interface, SoundcardInterface):
            findings = list(_sound_card(name, interface, user, running))
            yield from findings
            if all(finding.verdict != Verdict.FAULT for finding in findings):
                usable.append(name)
        elif isinstance(interface, SerialInterface):
            fault = device_fault("adapter", name, str(interface.device), user)
            yield fault or Finding(Verdict.OK, "adapter", f"{name}: {interface.device} is there")
            yield Finding(Verdict.SKIPPED, "levels", f"{name} is not opened; `mpt-tsc calibrate listen` tries it")
        elif interface.backend != "sdr":
            yield Finding(Verdict.SKIPPED, "sound card", f"{name} has `backend: {interface.backend}`, and no hardware")


def _sound_card(name: str, interface: SoundcardInterface, user: ServiceUser | None, running: bool) -> Iterator[Finding]:
    try:
        found = kernel_card(interface)
    except NoSuchCardError as error:
        cure = "plug it in, or give it the settings that `mpt-tsc devices` shows"
        yield Finding(Verdict.FAULT, "sound card", f"{name}: {error}", cure)
        return
    if found is None or found.card is None:
        text = f"{name}: {interface.device!r} is none of the kernel's cards, so a stall will break its slots"
        yield Finding(Verdict.WARNING, "sound card", text, "unless you need JACK, choose a card from `mpt-tsc devices`")
        return
    number = found.card.number
    nodes = [f"controlC{number}", *(f"pcmC{number}D{found.device}{way}" for way in "pc")]
    paths = [sysfs.ROOT / "dev/snd" / node for node in nodes]
    for path in (paths[0], *(each for each in paths[1:] if each.exists())):
        if fault := device_fault("sound card", name, str(path), user):
            yield fault
            return
    held_by = holder(number, found.device)
    server = next((server for server in _SOUND_SERVERS if (held_by or "").startswith(server)), None)
    if server:
        yield Finding(Verdict.FAULT, "sound server", f"{name}: {held_by} holds the card", _keep_off(server))
    elif held_by and not running:
        yield Finding(Verdict.FAULT, "sound card", f"{name}: {held_by} holds the card", "stop that program")
    else:
        yield Finding(Verdict.OK, "sound card", f"{name} is {found}")
        if (server := _running_server()) and not _is_ignored(number):
            text = f"{name}: {server} is running, and can take the card whenever the site does not have it open"
            yield Finding(Verdict.WARNING, "sound server", text, _keep_off(server))


def _running_server() -> str | None:
    programs = {sysfs.text_of(path) for path in (sysfs.ROOT / "proc").glob("[0-9]*/comm")}
    return next((server for server in _SOUND_SERVERS if server in programs), None)


def _is_ignored(card: int) -> bool:
    facts = sysfs.text_of(sysfs.ROOT / f"run/udev/data/+sound:card{card}").splitlines()
    return any(mark in facts for mark in _IGNORE_MARKS)


def _keep_off(server: str) -> str:
    return (
        f"as the desktop's user, run `systemctl --user mask --now {_SOUND_SERVERS[server]}`; or hide the card from it "
        'with a udev rule that sets ENV{PULSE_IGNORE}="1" and ENV{ACP_IGNORE}="1"'
    )
