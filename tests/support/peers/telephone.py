"""A scripted far end for the SIP gateway, and the gateway on a hub that a test plays by hand. All on loopback."""

import asyncio
import itertools
import re
import socket
from contextlib import asynccontextmanager, suppress

import numpy as np
from aiortp import DtmfEvent, RtpPacket
from aiosipua import SipMessage, SipRequest, parse_sdp

from codec.dialling import Telephone
from tests.support.bare_hub import ANN, BareHub, call, until
from tests.support.programs import free_port
from tests.support.signals.tones import strength, tone
from tsc.gateways import sip
from tsc.model.commands import PlaceCall, Proceed
from tsc.model.vocabulary import CallState, CallType, Step
from tsc.runtime.daemon import running_speech
from tsc.speech.g711 import PCMA

HERE, ELSEWHERE = "127.0.0.1", "127.0.0.2"
EXTENSION = Telephone("pabx", "204")
_numbers = itertools.count(1)


def sip_section(pbx_port, pbx=None, **more):
    pbx = {"host": HERE, "port": pbx_port, "check_interval_s": 0} | (pbx or {})
    return {"host": HERE, "port": free_port(socket.SOCK_DGRAM), "pbx": pbx} | more


class SipHub(BareHub):
    async def told(self, kind):
        """Wait for the next command of a kind."""
        command = await until(lambda: next((each for each in self.commands if isinstance(each, kind)), None))
        self.commands.remove(command)
        return command

    def add_router(self, router):
        self.router = router

    def offer(self, to=EXTENSION, name="out", **fields):
        self.step(name, CallState.OFFERED, recipient=to, **{"to_gateway": "sip", "sender": ANN} | fields)

    def step(self, name, state, **fields):
        self.emit(call(name, state, type=CallType.TELEPHONE, **fields))


@asynccontextmanager
async def gateway(folder, section, directory=None, **sections):
    hub = SipHub(folder, directory, sip=section, **sections)
    hub.answering = False
    async with running_speech(hub), sip.running(hub):
        yield hub


class Socket:
    def __init__(self, host, on_datagram, port=0):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((host, port))
        self.port = self.socket.getsockname()[1]
        asyncio.get_running_loop().add_reader(self.socket, lambda: on_datagram(*self.socket.recvfrom(65535)))

    def close(self):
        asyncio.get_running_loop().remove_reader(self.socket)
        self.socket.close()


class Phone:
    """It says only what the test tells it to, but that it answers BYE while `polite`."""

    transport = "udp"

    def __init__(self, host=HERE, port=0):
        self.host, self.polite = host, True
        self.inbox, self.packets, self.reports, self._taken = [], [], [], set()
        self.sip = Socket(host, self._receive, port)
        self.rtp = Socket(host, lambda data, _: self.packets.append(RtpPacket.parse(self.unprotect(data))))
        self.rtcp = Socket(host, lambda data, _: self.reports.append(data))
        self.port, self.site_port, self.media_place = self.sip.port, None, None
        self.ssrc, self.timestamp, self._sequence, self._speaking = 7, 0, 0, None
        self.on_message = lambda message: None
        self.protect = self.unprotect = bytes

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._speaking:
            self._speaking.cancel()
        self.sip.close()
        self.rtp.close()
        self.rtcp.close()

    def _receive(self, data, source):
        message, self.site_port = SipMessage.parse(data), source[1]
        if bytes(message) not in self._taken:
            self.inbox.append(message)
        self.on_message(message)
        if message.content_type == "application/sdp":
            self.media_place = parse_sdp(message.text).rtp_address
        if self.polite and self.kind(message) == "BYE":
            self.respond(message, 200)

    @property
    def contact(self):
        transport = "" if self.transport == "udp" else f";transport={self.transport}"
        return f"<sip:phone@{self.host}:{self.port}{transport}>"

    @staticmethod
    def kind(message):
        return message.method if isinstance(message, SipRequest) else message.status_code

    def got(self, kind, to=None):
        """The waiting requests with a method, or the responses with a status to the request `to`."""
        fits = (each for each in self.inbox if self.kind(each) == kind)
        return [each for each in fits if to is None or (each.call_id, each.cseq) == (to.call_id, to.cseq)]

    async def expect(self, kind, to=None):
        """Wait for one, and drop it with its repeats: of a request that a timer repeats, also those yet to come."""
        found = (await until(lambda: self.got(kind, to)))[0]
        if isinstance(found, SipRequest) and found.method != "ACK":
            self._taken.add(bytes(found))
        self.inbox = [each for each in self.inbox if bytes(each) != bytes(found)]
        return found

    async def next(self, method, after):
        """The request that follows an earlier one, whose repeats may still come."""
        later = (await until(lambda: [each for each in self.got(method) if each.cseq.seq > after.cseq.seq]))[0]
        return await self.expect(method, later)

    def sdp(self, formats="8 101", direction="sendrecv"):
        return (
            f"v=0\r\no=- 1 1 IN IP4 {self.host}\r\ns=-\r\nc=IN IP4 {self.host}\r\nt=0 0\r\n"
            f"m=audio {self.rtp.port} RTP/AVP {formats}\r\na=rtpmap:101 telephone-event/8000\r\na={direction}\r\n"
            f"a=rtcp:{self.rtcp.port}\r\n"
        )

    def send(self, message):
        self.sip.socket.sendto(bytes(message), (HERE, self.site_port))
        return message

    def _compose(self, start, headers, body):
        usual = {"Contact": self.contact}
        lines = (usual | ({"Content_Type": "application/sdp"} if body else {}) | headers).items()
        head = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in lines)
        return self.send(SipMessage.parse(f"{start}\r\n{head}\r\n{body}"))

    def request(self, method, user="site", body="", **headers):
        number = next(_numbers)
        usual = {
            "Via": f"SIP/2.0/{self.transport.upper()} {self.host}:{self.port};branch=z9hG4bK{number}",
            "From": f"<sip:204@{self.host}>;tag=theirs",
            "To": f"<sip:{user}@{HERE}>",
            "Call_ID": f"call{number}",
            "CSeq": f"{number} {method}",
        }
        return self._compose(f"{method} sip:{user}@{HERE} SIP/2.0", usual | headers, body)

    def dial(self, number, **headers):
        return self.request("INVITE", number, **{"body": self.sdp()} | headers)

    def follow(self, message, method, body="", **headers):
        """A request in the dialog of a response to us, or of an INVITE that we answered."""
        ours, theirs = message.get_header("from"), message.get_header("to")
        if isinstance(message, SipRequest) and method != "CANCEL":
            ours, theirs = f"{theirs};tag=theirs", ours
        if method in ("ACK", "CANCEL"):
            headers["CSeq"] = f"{message.cseq.seq} {method}"
        usual = {"From": ours, "To": theirs, "Call_ID": message.call_id}
        return self.request(method, body=body, **usual | headers)

    def respond(self, request, status, body="", tag="theirs", **headers):
        usual = {name: request.get_header(name) for name in ("Via", "From", "To", "Call-ID", "CSeq")}
        usual["To"] += "" if request.to_addr.tag else f";tag={tag}"
        return self._compose(f"SIP/2.0 {status} Scripted", usual | headers, body)

    async def answer(self):
        invite = await self.expect("INVITE")
        self.respond(invite, 200, self.sdp())
        await self.expect("ACK")
        return invite

    def speak(self, samples):
        """Keep sending a sound, one packet for each that comes, so that a loaded machine makes no gaps."""

        async def keep_speaking():
            sent = len(self.packets)
            for frame in itertools.cycle(samples.reshape(-1, 160)):
                sent += 1
                while len(self.packets) < sent - 5:
                    await asyncio.sleep(0.005)
                self._send_rtp(8, PCMA.encode(frame))

        self._speaking = asyncio.create_task(keep_speaking())

    def say_one_packet(self):
        self._send_rtp(8, PCMA.encode(tone(400, 0.02)))

    def hum(self, hertz):
        self.speak(tone(hertz, 1))

    def press(self, keys):
        for key in keys:
            for end in (False, True, True):
                self._send_rtp(101, DtmfEvent("0123456789*#".index(key), end, 10, 800).serialize(), advance=0)
            self.timestamp += 1600

    def _send_rtp(self, payload_type, payload, advance=160):
        self._sequence += 1
        packet = RtpPacket(payload_type, 0, self._sequence % 65536, self.timestamp, self.ssrc, payload)
        self.rtp.socket.sendto(self.protect(packet.serialize()), self.media_place)
        self.timestamp += advance

    async def hears(self, hertz, frames=5):
        def heard():
            latest = [PCMA.decode(each.payload) for each in self.packets[start:] if each.payload_type == 8]
            pieces = (latest[at : at + frames] for at in range(len(latest) - frames + 1))
            return any(strength(np.concatenate(piece), hertz) > 0.1 for piece in pieces)

        start = len(self.packets)
        await until(heard)


class ConnectedPhone(Phone):
    """The same over TCP, or over TLS with a server's `context`. It speaks on its latest connection."""

    def __init__(self, host=HERE, context=None):
        super().__init__(host)
        self.transport, self.context, self.port = "tls" if context else "tcp", context, 0
        self.writers, self._server, self._readers = [], None, []

    async def __aenter__(self):
        await self.listen()
        return self

    async def __aexit__(self, *_):
        self.go_down()
        for reader in self._readers:
            reader.cancel()
        self.__exit__()

    async def listen(self):
        self._server = await asyncio.start_server(self._serve, self.host, self.port, ssl=self.context)
        self.port = self._server.sockets[0].getsockname()[1]

    async def connect(self, port, context=None):
        self._serve(*await asyncio.open_connection(HERE, port, ssl=context, local_addr=(self.host, 0)))

    def cut(self):
        while self.writers:
            self.writers.pop().transport.abort()

    def go_down(self):
        self._server.close()
        self.cut()

    def send(self, message):
        self.writers[-1].write(bytes(message))
        return message

    def _serve(self, reader, writer):
        async def read():
            with suppress(OSError, EOFError):
                while True:
                    if head := (await reader.readuntil(b"\r\n\r\n")).lstrip():
                        body = await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
                        self._receive(head + body, (HERE, self.site_port))
            writer.close()

        self.writers.append(writer)
        self._readers.append(asyncio.create_task(read()))


async def connected(hub, phone, **fields):
    """A radio's call that the phone has answered. Gives the INVITE."""
    hub.offer()
    invite = await phone.answer()
    assert (await hub.told(Proceed)).allowed is Step.CONNECT
    hub.step("out", CallState.CONNECTED, **fields)
    await until(lambda: hub.speech.lines(fields.get("joins", "out")))
    return invite


async def answered(hub, phone, **headers):
    """A call from the phone that the site has answered. Gives the call's id and our 200."""
    invite = phone.dial("20*1001", **headers)
    call = (await hub.told(PlaceCall)).call
    hub.step(call, CallState.CONNECTED)
    return call, await phone.expect(200, invite)


async def through(hub, phone, **headers):
    """The call's id, our 200, and the frames that another party in the call hears."""
    call, answer = await answered(hub, phone, **headers)
    phone.follow(answer, "ACK")
    await until(lambda: hub.speech.lines(call))
    frames = []
    hub.speech.attach(call, lambda frame: frames.append(frame.samples))
    return call, answer, frames


def carries(frames, hertz):
    return len(frames) > 5 and strength(np.concatenate(frames[-5:]), hertz) > 0.2
