"""SIPp plays the PBX, and fails a scenario at any message that it did not expect."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

from tests.support.bare_hub import until
from tests.support.peers.telephone import ELSEWHERE, HERE, Socket, gateway, sip_section
from tests.support.programs import free_port, require
from tsc.model.commands import HangUp, PlaceCall, Proceed
from tsc.model.vocabulary import CallState, Outcome

pytestmark = pytest.mark.sip

SDP = """Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio [media_port] RTP/AVP 0
"""
EMPTY = "Content-Length: 0\n"
CHALLENGE = 'Digest realm="pbx", nonce="4f2a", algorithm=MD5'


def send(text, attributes=""):
    return f"<send {attributes}><![CDATA[\n{text}\n]]></send>"


def expect(method):
    return f'<recv request="{method}"/>'


def reply(status, extra=EMPTY, cseq="[last_CSeq:]", tag=";tag=pbx"):
    usual = f"[last_Via:]\n[last_From:]\n[last_To:]{tag}\n[last_Call-ID:]\n{cseq}"
    return send(f"SIP/2.0 {status}\n{usual}\nContact: <sip:pbx@[local_ip]:[local_port]>\n{extra}")


def verify(method):
    """With a wrong digest, SIPp answers 403."""
    check = '<action><verifyauth assign_to="valid" username="700" password="open sesame"/></action>'
    refusal = reply("403 Forbidden").replace("<send ", '<send next="end" ')
    return f'<recv request="{method}" test="valid" next="valid">{check}</recv>{refusal}<label id="valid"/>'


def request(method, extra=EMPTY, to="", branch="[branch]"):
    text = (
        f"{method} sip:20*1001@[remote_ip]:[remote_port] SIP/2.0\n"
        f"Via: SIP/2.0/UDP [local_ip]:[local_port];branch={branch}\n"
        f"From: <sip:204@[local_ip]>;tag=pbx\nTo: <sip:20*1001@[remote_ip]>{to}\nCall-ID: [call_id]\n"
        f"CSeq: 1 {method}\nContact: <sip:204@[local_ip]:[local_port]>\n{extra}"
    )
    return send(text, 'retrans="500"' if method == "INVITE" else "")


ANSWER = [reply("180 Ringing"), reply("200 OK", SDP), expect("ACK"), expect("BYE"), reply("200 OK", tag="")]


def is_listening(port):
    return f":{port:04X} 00000000:" in Path("/proc/net/udp").read_text()


@asynccontextmanager
async def sipp(folder, steps, host=HERE, calling=None):
    """Gives SIPp's port. The block ends when the scenario has, which must be a success."""
    scenario, port = folder / "scenario.xml", free_port(socket.SOCK_DGRAM)
    body = "".join(steps) + '<label id="end"/><nop/>'
    scenario.write_text(f'<?xml version="1.0"?>\n<scenario name="test">{body}</scenario>')
    arguments = ["-sf", scenario, "-m", 1, "-i", host, "-p", port, "-bind_local", "-mi", host, "-ci", HERE, "-nostdin"]
    process = await asyncio.create_subprocess_exec(
        require("sipp", "sip-tester"),
        *map(str, arguments + ([f"{HERE}:{calling}"] if calling else [])),
        cwd=folder,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        await until(lambda: process.returncode is not None or is_listening(port))
        yield port
        _, errors = await asyncio.wait_for(process.communicate(), 30)
        assert process.returncode == 0, errors.decode()
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def call_and_hang_up(hub):
    hub.offer()
    await hub.told(Proceed)
    hub.step("out", CallState.ENDED)


@pytest.mark.parametrize(("password", "state"), [("open sesame", "registered"), ("wrong", "failed: 403 Forbidden")])
@pytest.mark.parametrize("qop", ["", ', qop="auth"'])
async def test_registration_with_a_digest(tmp_path, password, state, qop):
    challenge = reply("401 Unauthorized", f"WWW-Authenticate: {CHALLENGE}{qop}\n{EMPTY}")
    farewell = [expect("REGISTER"), reply("200 OK")]
    account = {"mode": "register", "username": "700", "password": password}
    async with (
        sipp(tmp_path, [expect("REGISTER"), challenge, verify("REGISTER"), reply("200 OK"), *farewell]) as port,
        gateway(tmp_path, sip_section(port, account)) as hub,
    ):
        await until(lambda: hub.panels["sip"]()["registration"] != "trying")
        assert hub.panels["sip"]()["registration"] == state


async def test_a_call_with_a_digest(tmp_path):
    challenge = reply("401 Unauthorized", f"WWW-Authenticate: {CHALLENGE}\n{EMPTY}")
    async with (
        sipp(tmp_path, [expect("INVITE"), challenge, expect("ACK"), verify("INVITE"), *ANSWER]) as port,
        gateway(tmp_path, sip_section(port, {"username": "700", "password": "open sesame"})) as hub,
    ):
        await call_and_hang_up(hub)


async def test_busy(tmp_path):
    async with (
        sipp(tmp_path, [expect("INVITE"), reply("486 Busy Here"), expect("ACK")]) as port,
        gateway(tmp_path, sip_section(port)) as hub,
    ):
        hub.offer()
        assert (await hub.told(HangUp)).outcome is Outcome.BUSY


async def test_no_answer(tmp_path):
    ended = reply("487 Request Terminated", cseq="CSeq: 1 INVITE")
    steps = [expect("INVITE"), reply("180 Ringing"), expect("CANCEL"), reply("200 OK"), ended, expect("ACK")]
    async with (
        sipp(tmp_path, steps) as port,
        gateway(tmp_path, sip_section(port), calls={"answer_timeout_s": 2}) as hub,
    ):
        hub.offer()
        assert (await hub.told(HangUp)).outcome is Outcome.NO_ANSWER
        await until(lambda: not is_listening(port))


async def test_a_lost_invite(tmp_path):
    async with sipp(tmp_path, [expect("INVITE"), *ANSWER]) as port:
        from_site = []

        def pass_on(data, source):
            if source[1] == port:
                relay.socket.sendto(data, (HERE, section["port"]))
            elif from_site.append(data) or len(from_site) > 1:
                relay.socket.sendto(data, (HERE, port))

        relay = Socket(HERE, pass_on)
        async with gateway(tmp_path, section := sip_section(relay.port)) as hub:
            await call_and_hang_up(hub)
            await until(lambda: not is_listening(port))
        relay.close()
    assert from_site[0] == from_site[1]


@pytest.mark.parametrize(("peers", "status"), [([], 403), ([ELSEWHERE], 486)])
async def test_only_a_known_peer_reaches_the_air(tmp_path, phone, peers, status):
    responses = f'<recv response="100" optional="true"/><recv response="{status}"/>'
    steps = [
        request("INVITE", SDP, branch="z9hG4bK1"),
        responses,
        request("ACK", EMPTY, "[peer_tag_param]", "z9hG4bK1"),
    ]
    async with gateway(tmp_path, section := sip_section(phone.port, peers=peers)) as hub:
        async with sipp(tmp_path, steps, ELSEWHERE, calling=section["port"]):
            if peers:
                hub.step((await hub.told(PlaceCall)).call, CallState.ENDED, outcome=Outcome.BUSY)
        assert hub.commands == []
        assert bool(hub.panels["sip"]()["refused_messages"]) == (not peers)
