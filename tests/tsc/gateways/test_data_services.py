"""A whole site with standard data: TCP services, and programs on HTTP."""

import asyncio
import json

import pytest

from codec.address import Address
from codec.dataitems import bits_from, bytes_from
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import free_port
from tests.support.web import TOKEN, WITH_TOKEN, client_of
from tsc.settings.loader import load_site
from tsc.settings.problems import SettingsError
from tsc.sim.air.live import simulated_site

pytestmark = pytest.mark.standard_data


async def test_a_radio_reaches_a_tcp_service(tmp_path):
    accepted, later = asyncio.Queue(), free_port()
    server = await asyncio.start_server(lambda *streams: accepted.put_nowait(streams), "127.0.0.1", 0)
    services = {
        "jobs": {"address": "20/900", "short_code": 2, "port": server.sockets[0].getsockname()[1], "introduce": True},
        "down": {"address": "20/901", "port": later},
    }
    site = load_site(write_site(tmp_path, standard_data={"services": services, "idle_s": 86400}))
    async with asyncio.timeout(120), server, simulated_site(site, speed=20) as (hub, world):
        radio = world.add_radio("20/1001")
        assert (await world.until(radio.data_call("20/901"))).outcome != "connected"
        await world.until(lambda: [each.event.subject for each in hub.live.alarms.values()] == ["down"])

        assert (await world.until(radio.data_call(Address(20, 8122), port=3))).outcome == "connected"
        link, (reader, writer) = radio.data_link, await accepted.get()
        question = bytes(range(256)) * 2
        link.send(bits_from(question))
        link.send("1")
        assert await reader.readexactly(523) == b"20/1001 3\n" + question + b"\x80"

        link.reset()
        assert await reader.read() == b""
        writer.close()
        reader, writer = await accepted.get()
        assert await reader.readline() == b"20/1001 3\n"
        writer.write(answer := question * 4)
        writer.close()
        await world.until(lambda: link.ending, None)
        assert (b"".join(map(bytes_from, link.received)), link.ending) == (answer, "completed")


async def test_a_program_exchanges_messages_over_http(tmp_path):
    sections = {"web": {"port": free_port(), "token": TOKEN}, "standard_data": {"idle_s": 86400}}
    async with (
        asyncio.timeout(120),
        simulated_site(load_site(write_site(tmp_path, **sections)), speed=20) as (hub, world),
        client_of(hub) as api,
        api.session.get("/api/events", headers=WITH_TOKEN) as stream,
    ):
        radio = world.add_radio("20/1001")
        await world.until(lambda: radio.idle)
        assert (await api.command("send_data", {"to": "20/1001", "text": "Côte 4?"}))[1]["outcome"] == "delivered"
        assert bytes_from(radio.data_link.received[0]).decode() == "Côte 4?"
        radio.data_link.send(bits_from(b"Yes"))
        while b"data_message" not in (line := await stream.content.readline()):
            pass
        event = json.loads(line.removeprefix(b"data:"))
        assert [event[key] for key in ("from", "to", "text", "bits")] == ["20/1001", "controller", "Yes", 24]
        for fields, cause in [
            ({"hex": "0g"}, "hexadecimal"),
            ({"hex": "00", "bits": 9}, "only 8"),
            ({"text": ""}, "1 to 16384 bytes"),
            ({"text": "x", "to": "pstn:012"}, "a radio, a group"),
        ]:
            status, body = await api.command("send_data", {"to": "20/1001"} | fields)
            assert status == 400 and cause in str(body)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"channels": [101]}, "101 is the control channel"),
        ({"channels": [7]}, "7 is not listed"),
        ({"services": {"a": {"address": "20/6000", "port": 1}}}, "20/6000 is a group"),
        ({"services": {name: {"address": "20/9", "port": 1} for name in "ab"}}, "20/9 is the address of a"),
    ],
)
def test_a_site_file_that_clashes_is_refused(tmp_path, section, cause):
    with pytest.raises(SettingsError, match=cause):
        load_site(write_site(tmp_path, standard_data=section))
