"""Real processes whose standard streams are closed, full or a terminal."""

import io
import shlex
import subprocess

import pytest
import structlog

from tests.support.daemons.pipe_site import write_site
from tests.support.programs import MPT_TSC
from tsc.runtime.logs import logging_to


def shell(line, folder, **options):
    script = f'mpt-tsc() {{ {shlex.join(MPT_TSC)} "$@"; }}; {line}'
    return subprocess.run(["bash", "-c", script], cwd=folder, capture_output=True, timeout=120, **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan --radios 9 >/dev/full", "cannot write to standard output: No space left on device"),
        ("number 0x3201 >&-", "cannot write to standard output: it is closed"),
        ("decode - <&-", "standard input cannot be read: it is closed"),
        ("run </dev/zero >/dev/full", "rack: cannot write to standard output: No space left on device"),
        ("run <&-", "rack: cannot read standard input: it is closed"),
    ],
)
def test_a_stream_that_fails_is_named(tmp_path, line, message):
    write_site(tmp_path)
    done = shell(f"mpt-tsc {line}", tmp_path)
    assert (done.returncode, done.stderr.decode().splitlines()[-1]) == (1, f"Error: {message}")
    assert b"Traceback" not in done.stderr


def test_a_site_runs_without_its_log_and_decode_does_not_blame_its_input(tmp_path):
    write_site(tmp_path, traffic=0)
    done = shell("mpt-tsc run 2>&-", tmp_path, input=bytes(24000))
    assert (done.returncode, len(done.stdout)) == (0, 24000)
    assert b"log_lost" in shell("mpt-tsc records alarms --format json", tmp_path).stdout
    done = shell("mpt-tsc decode - --rate 12000 >/dev/full", tmp_path, input=done.stdout)
    assert (done.returncode, done.stderr) == (1, b"Error: cannot write to standard output: No space left on device\n")


def test_text_from_the_air_cannot_steer_the_terminal_or_forge_a_line():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with logging_to(terminal := Terminal()):
        structlog.get_logger().info("said \x1b[2J", text="\x1b[2J\x9b2J\nforged\u202e", name="Müller\u200c")
    (line,) = terminal.getvalue().splitlines()
    assert r"said \x1b[2J" in line and r"\x1b[2J\x9b2J\nforged\u202e" in line and "Müller\u200c" in line
    assert "\x1b[2J" not in line


def test_bash_completes_commands_and_options(tmp_path):
    (tmp_path / "mpt-tsc").write_text(f'#!/bin/sh\nexec {shlex.join(MPT_TSC)} "$@"\n')
    (tmp_path / "mpt-tsc").chmod(0o755)
    tab = 'COMP_WORDS=(mpt-tsc {}); COMP_CWORD={}; COMPREPLY=(); _mpt_tsc_completion mpt-tsc; echo "${{COMPREPLY[*]}}"'
    lines = ['PATH=$PWD:$PATH; eval "$(mpt-tsc completion bash)"', tab.format("stat", 1), tab.format("plan --rad", 2)]
    assert shell("\n".join(lines), tmp_path, text=True).stdout.splitlines() == ["status", "--radios"]
