"""baresip as a telephone that answers by itself, says one tone, and records what it hears.

It binds RTP to every address, so a test runs its own file as a program in a network that has only loopback.
"""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import soundfile

from tests.support.programs import require
from tests.support.signals.tones import tone

HERE, PHONE_PORT, CONSOLE_PORT = "127.0.0.1", 15070, 15080
PHONE_HZ = 900
MODULES = ("g711", "aufile", "aubridge", "sndfile", "cons", "srtp")
ROOT = Path(__file__).parents[3]


def run_isolated(file, folder, *arguments):
    require("baresip", "baresip-core")
    isolate = [require("unshare", "util-linux"), "-n" if os.geteuid() == 0 else "-rn"]
    script = f'{require("ip", "iproute2")} link set lo up && exec "$@"'
    module = ".".join(Path(file).relative_to(ROOT).with_suffix("").parts)
    command = [*isolate, "sh", "-c", script, "sh", sys.executable, "-m", module, folder, *arguments]
    with (
        (folder / "test.log").open("w") as log,
        subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log, start_new_session=True) as process,
    ):
        try:
            process.wait(timeout=300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, "".join(log.read_text()[-4000:] for log in sorted(folder.glob("*.log")))


@contextmanager
def baresip(folder, account=f"<sip:204@{HERE}:{PHONE_PORT}>", more_settings=()):
    """Gives a function that types a command."""
    soundfile.write(folder / "voice.wav", tone(PHONE_HZ, 300), 8000, "PCM_16")
    settings = [
        *(f"sip_listen {HERE}:{PHONE_PORT}", f"net_interface {HERE}", f"cons_listen {HERE}:{CONSOLE_PORT}"),
        *(f"audio_source aufile,{folder}/voice.wav", "audio_player aubridge,out", "audio_alert aubridge,alert"),
        *(f"snd_path {folder}", "module_path /usr/lib/baresip/modules", *more_settings),
        *(f"module {name}.so" for name in MODULES),
        *("module_tmp account.so", "module_app menu.so"),
    ]
    (folder / "config").write_text("\n".join(settings) + "\n")
    (folder / "accounts").write_text(f"{account};regint=0;answermode=auto;audio_codecs=PCMA\n")
    with (
        (folder / "baresip.log").open("w") as log,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as console,
        subprocess.Popen(["baresip", "-f", folder], stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):
        try:
            yield lambda command: console.sendto(f"{command}\n".encode(), (HERE, CONSOLE_PORT))
        finally:
            process.kill()
