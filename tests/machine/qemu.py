"""A computer with one processor, under qemu, and the lines to its shell and its test bench.

The guest's clock counts instructions, a thousand million to the second, and its disks are memory. So nothing that it
sees depends on the speed or the load of the host. Every wait is on that clock.
"""

import json
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from tests.support.programs import require

_HUNG_S = 3600  # of the host's time, for one answer
_LOOK_EVERY_S = 0.2
# qemu translates code again for each new address that it runs at.
_QUICKER = "nokaslr norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests fsck.mode=skip"
_UNUSED = "systemd.mask=modprobe@drm.service modprobe.blacklist=ata_piix,ata_generic,floppy"


class Line:
    def __init__(self, link):
        link.settimeout(_HUNG_S)
        self._link, self._answers = link, link.makefile("rb")

    def receive(self):
        line = self._answers.readline()
        assert line, "qemu has ended"
        return json.loads(line)

    def send(self, request):
        self._link.sendall(json.dumps(request).encode() + b"\n")

    def ask(self, request):
        self.send(request)
        return self.receive()


class Guest:
    def __init__(self, shell, bench):
        self._shell, self._bench = shell, bench

    def wait_for_boot(self):
        assert self._shell.receive() == self._bench.receive() == "ready"

    def reboot(self):
        """The bench starts afresh too, with nothing plugged in."""
        self._shell.send("systemctl reboot")
        while self._shell.receive() != "ready":  # the command's own answer may come first
            pass
        assert self._bench.receive() == "ready"

    def attempt(self, command):
        """The exit status of a shell command, and all that it printed."""
        return tuple(self._shell.ask(command))

    def run(self, command):
        status, output = self.attempt(command)
        assert status == 0, f"{command}\n{output}"
        return output.strip()

    def write(self, path, text):
        self.run(f"cat > {path} <<'END'\n{text}\nEND")

    def bench(self, method, *arguments, after_s=0):
        """Call a method of `Bench` in guest/bench.py."""
        answer = self._bench.ask([after_s, method, *arguments])
        assert "error" not in answer, answer["error"]
        return answer["result"]

    def state(self, after_s=0):
        return SimpleNamespace(**self.bench("state", after_s=after_s))

    def until(self, condition, seconds=30, every_s=_LOOK_EVERY_S):
        """Wait for a condition on the bench's state, and return that state."""
        state = self.state()
        deadline = state.seconds + seconds
        while not condition(state):
            assert state.seconds < deadline, f"still waiting after {seconds} s: {state}\n{self.bench('chart')}"
            state = self.state(every_s)
        return state


def command(system, bench_disk, console):
    arguments = [require("qemu-system-x86_64", "qemu-system-x86"), "-nodefaults", "-display", "none"]
    arguments += ["-accel", "tcg", "-icount", "shift=0,sleep=off", "-rtc", "clock=vm", "-cpu", "Nehalem"]
    arguments += ["-machine", "pc,nvdimm=on", "-m", "1G,slots=2,maxmem=8G", "-serial", f"file:{console}"]
    arguments += ["-kernel", system / "vmlinuz", "-initrd", system / "initrd.img"]
    arguments += ["-append", f"root=LABEL=root rw console=ttyS0 quiet loglevel=3 {_QUICKER} {_UNUSED}"]
    for disk in (system / "root.img", bench_disk):  # what the guest writes never reaches the files
        backend = f"memory-backend-file,id={disk.stem},mem-path={disk},size={disk.stat().st_size},share=off"
        arguments += ["-object", backend, "-device", f"nvdimm,memdev={disk.stem}"]
    return [*arguments, "-device", "virtio-rng-pci", "-device", "virtio-serial"]


@contextmanager
def booted(system, bench_disk, console):
    with ExitStack() as stack:
        arguments, lines, theirs = command(system, bench_disk, console), [], []
        for name in ("shell", "bench"):
            near, far = map(stack.enter_context, socket.socketpair())
            arguments += ["-chardev", f"socket,id={name}-line,fd={far.fileno()}"]
            arguments += ["-device", f"virtserialport,chardev={name}-line,name={name}"]
            lines.append(Line(near))
            theirs.append(far)
        qemu = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, pass_fds=[far.fileno() for far in theirs])
        stack.enter_context(qemu)
        stack.callback(qemu.kill)
        for far in theirs:
            far.close()
        guest = Guest(*lines)
        guest.wait_for_boot()
        yield guest
