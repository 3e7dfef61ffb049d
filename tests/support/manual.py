"""The manual's blocks of commands, and a real terminal to type them into."""

import re
import signal
from functools import partial
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import pexpect

ROOT = Path(__file__).parents[2]
PROMPT = r"<status (\d+)>"
COLOURS = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")


class Command(NamedTuple):
    text: str
    prints: list[str]
    """The lines that the page shows below it."""

    def check(self, output):
        assert [line for line in self.prints if line.strip(". ") and line not in output.splitlines()] == [], output


def blocks(page, *kinds):
    """The text of each fenced block of these kinds. `page` is a path from the project's folder."""
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    return [dedent(text) for kind, text in found if kind in kinds]


def commands(page):
    for text in blocks(page, "sh", "console"):
        text = re.sub(r"\\\n\s*", "", text)
        parts = re.split(r"^\$ ", text, flags=re.MULTILINE)[1:] if text.startswith("$ ") else text.splitlines()
        for line, *prints in (part.splitlines() for part in parts if part.strip()):
            if bare := re.sub(r"(^|\s+)# .*", "", line):
                yield Command(bare, prints)


class Terminal(pexpect.spawn):
    def __init__(self, folder, environment):
        environment = environment | {"TERM": "xterm", "LANG": "C.UTF-8", "PS1": "<status $?>"}
        hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a run in the background ignores it
        options = {"cwd": folder, "env": environment, "encoding": "utf-8", "preexec_fn": hear_ctrl_c}
        super().__init__("bash", ["--norc", "--noediting"], 600, **options)
        self.setwinsize(50, 200)
        self.finish()

    def finish(self):
        self.expect(PROMPT)
        output = COLOURS.sub("", self.before).replace("\r", "")
        assert self.match[1] == "0", output
        return output

    def wait_for(self, *patterns):
        """The place of the first that is printed. The command must not end before that."""
        place = self.expect([*patterns, PROMPT])
        assert place < len(patterns), self.before
        return place

    def type(self, command):
        """What it printed, or None if it is a site that is still running."""
        self.sendline(command)
        match command.split():
            case ["mpt-tsc", "run"]:
                self.wait_for("connected")
                return None
            case ["mpt-tsc", "init"]:  # whatever this computer has, no transmitter may be keyed
                menu = self.wait_for(r"Use simulated radios\? \[Y/n\]", r"(?s)(\d+)  Nothing yet: use simul.*Choose")
                self.sendline(self.match[1] if menu else "")
            case ["mpt-tsc", "calibrate", "send" | "listen"]:
                self.wait_for("dBFS")
                self.sendintr()
        return self.finish()


def follow(steps, folder, environment):
    """While a site runs in the first terminal, a second takes the commands. Returns what each printed."""
    with Terminal(folder, environment) as first, Terminal(folder, environment) as second:
        printed, terminal = {}, first
        for command in steps:
            output = printed[command.text] = terminal.type(command.text)
            command.check(output or "")
            terminal = second if output is None else terminal
        first.sendintr()
        first.finish()
    return printed
