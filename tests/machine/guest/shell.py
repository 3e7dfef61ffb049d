"""Runs the tests' commands in the guest, as root."""

import subprocess

from port import Port

LONGEST_S = 120

port = Port("shell")
while True:
    command = ["timeout", "--signal=KILL", str(LONGEST_S), "sh", "-ec", port.receive()]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    port.send([done.returncode, done.stdout.decode(errors="replace")])
