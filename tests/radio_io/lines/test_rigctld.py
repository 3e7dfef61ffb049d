import socket
import threading
from contextlib import contextmanager

import pytest

from radio_io.interface import HardwareError
from radio_io.lines import Bank, Line, banks_of, rigctld
from tests.support.bench import eventually
from tests.support.peers.rigctld import Rigctld
from tests.support.programs import free_port


def ptt_bank(address):
    return Bank([Line("rigctld", address, "ptt")], [])


@contextmanager
def answering(*answers):
    """A server that gives these answers in turn, for what the dummy radio never says."""

    def serve():
        with server.accept()[0] as link, link.makefile("rb") as commands:
            for answer, _ in zip(answers, commands, strict=False):
                link.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        thread.join(20)


@pytest.mark.rigctld
@pytest.mark.parametrize("options", [[], ["--vfo"]])
def test_the_radio_is_unkeyed_at_open_and_at_close_and_its_squelch_is_read(options):
    with Rigctld(*options) as radio:
        ptt, cos = Line("rigctld", radio.address, "ptt"), Line("rigctld", radio.address, "dcd")
        keying, reading = banks_of([ptt], [cos])
        radio.key()
        assert [reading.carriers()[cos] for _ in range(3)] == [False, True, False]
        reading.close()
        assert radio.keyed, "reading the squelch leaves PTT alone"
        keying.open()
        assert not radio.keyed
        keying.key([ptt])
        assert radio.keyed
        radio.key(False)
        keying.key([ptt])
        assert radio.keyed, "what another program changed is mended"
        keying.close()
        assert not radio.keyed


@pytest.mark.rigctld
@pytest.mark.parametrize(("options", "connected"), [([], True), (["--vfo"], True), ([], False)])
async def test_a_rigctld_that_hangs_is_named_and_unkeys_when_it_wakes(monkeypatch, options, connected):
    with Rigctld(*options) as radio:
        bank = ptt_bank(radio.address)
        if connected:
            bank.open()
        radio.key()
        radio.hang()
        monkeypatch.setattr(rigctld, "_PATIENCE_S", 0.1)
        with pytest.raises(HardwareError, match=f"rigctld at {radio.address} does not answer"):
            bank.key(bank.ptt)
        radio.resume()
        await eventually(lambda: not radio.keyed)


@pytest.mark.rigctld
def test_a_rigctld_that_dies_or_has_no_ptt_is_named():
    with Rigctld() as radio:
        bank = ptt_bank(radio.address)
        bank.open()
    with pytest.raises(HardwareError, match=f"rigctld at {radio.address} has closed the connection"):
        bank.key(bank.ptt)
    with Rigctld(ptt=False) as radio, pytest.raises(HardwareError, match=r"cannot work the PTT .* --ptt-type"):
        ptt_bank(radio.address).open()


def test_a_missing_rigctld_is_named_with_its_package():
    with pytest.raises(HardwareError, match=r"rigctld at 127.0.0.1:\d+ is not running.*libhamlib-utils"):
        ptt_bank(f"127.0.0.1:{free_port()}").open()


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([b"CHKVFO 0\n", b"RPRT -5\n"], "check that the radio is on"),
        ([b"0\n", b"RPRT -9\n"], "Hamlib error -9"),
        ([b"RPRT -19\n"], "without --password"),
        ([b"HTTP/1.1 400 Bad Request\r\n\r\n"], "some other program"),
        ([b"\xff" * 1000], "some other program"),
    ],
)
def test_other_answers_are_explained(answers, message):
    with answering(*answers) as address, pytest.raises(HardwareError, match=message):
        ptt_bank(address).open()
