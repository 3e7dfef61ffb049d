"""docs/mqtt.md, held against the code and run against a site."""

import asyncio
import dataclasses
import re
from pathlib import Path

import pytest

from tests.support.daemons.pipe_site import write_site
from tests.support.peers.mosquitto import Mosquitto
from tests.support.programs import require
from tsc.model import events
from tsc.model.commands import OPERATOR_COMMANDS
from tsc.model.vocabulary import CallState, CallType, ChannelState, Outcome, Severity
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site

PAGE = (Path(__file__).parents[3] / "docs/mqtt.md").read_text()
ROWS = {name: set(re.findall(r"`(\w+)`", rest)) for name, rest in re.findall(r"^\| `(\w+)` \|(.*)", PAGE, re.M)}


def test_every_event_command_and_value_is_described():
    kinds = [kind for kind in vars(events).values() if isinstance(kind, type) and "kind" in vars(kind)]
    assert events.Status in kinds
    for kind in (kind for kind in kinds if not issubclass(kind, events.ForGateway)):
        keys = {{"sender": "from", "recipient": "to"}.get(key.name, key.name) for key in dataclasses.fields(kind)}
        assert keys - {"codewords"} <= ROWS[kind.kind], kind
    for name, command in OPERATOR_COMMANDS.items():
        assert set(command.model_fields) - {"id"} <= ROWS[name]
    assert [one for one in (*CallState, *CallType, *ChannelState, *Outcome, *Severity) if f"`{one}`" not in PAGE] == []


@pytest.mark.mqtt
async def test_each_example_command_works_as_written_under_the_example_acl(tmp_path):
    require("mosquitto_pub", "mosquitto-clients")
    examples = re.findall(r"^mosquitto_pub( .*/command/(\w+) .*)", PAGE, re.M)
    assert {name for _, name in examples} == set(OPERATOR_COMMANDS)
    acl = re.search(r"user hill\n[^`]*", PAGE)[0] + "user desk\ntopic readwrite #\n"
    with Mosquitto(tmp_path, users={"hill": "pw", "desk": "pw"}, acl=acl) as broker:
        sections = {"site": {"name": "hill"}, "mqtt": broker.section("hill", commands=True)}
        sections["calls"] = {"inactivity_s": 3600}  # the call is still there to be cleared
        sections["control"] = {"neighbours": [{"system_code": 0x3211, "channel": 300}]}
        sections["standard_data"] = {"idle_s": 2}
        site = load_site(write_site(tmp_path, 1, 1, **sections))
        async with broker.watching(user="desk") as watcher, simulated_site(site, speed=20) as (_, world):
            world.pacer.paused = True
            await watcher.expect("mpt1327/hill/state", online=True)
            radio, caller, called = world.add_radio("20/1001", serial=5), *world.add_radios(2)
            await world.until(caller.emergency(called))
            alarm = (await watcher.expect("mpt1327/hill/event/alarm", name="emergency"))["alarm"]
            for arguments, name in examples:
                arguments = arguments.replace("3fa2c81d09be-a7", alarm)
                shell = await asyncio.create_subprocess_shell(
                    f"mosquitto_pub -p {broker.port} -u desk -P pw{arguments}"
                )
                assert await shell.wait() == 0
                await world.until(lambda name=name: watcher.seen("mpt1327/hill/reply", command=name))
                assert (reply := await watcher.expect("mpt1327/hill/reply", command=name))["ok"], reply
                if name == "send_data":  # the next command needs the radio back from its data channel
                    await world.until(lambda: radio.on_control)
            assert [(message.status, message.text) for message in radio.inbox] == [(9, None), (None, "Go to pump 3")]
            assert [len(message) for message in radio.data_links[0].received] == [8 * len("Job 17: valve 4")]
            await watcher.expect("mpt1327/hill/channel/102", state="out_of_service")
            await watcher.expect("mpt1327/hill/event/alarm", name="off_air")  # it may follow the last reply
            alarms = {event["name"] for event in watcher.seen("mpt1327/hill/event/alarm")}
            assert alarms == {"emergency", "draining", "off_air"}
