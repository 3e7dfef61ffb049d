from contextlib import asynccontextmanager

import pytest

from tests.support.bare_hub import BareHub
from tests.support.peers.mosquitto import Mosquitto
from tsc import store
from tsc.mqtt import service


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, extra="max_queued_messages 0") as broker:
        yield broker


@pytest.fixture
def site(tmp_path):
    """`async with site(mqtt_section) as hub`: the store and the MQTT service. Each run uses the same folder."""

    @asynccontextmanager
    async def run(section, **more):
        hub = BareHub(tmp_path / "state", mqtt=section, **more)
        async with store.running(hub) as hub.store, service.running(hub, hub.store):
            yield hub

    return run


@pytest.fixture(autouse=True)
def nothing_escapes_to_the_loop(caplog):
    """A socket that was used after its close, or a failure that nobody fetched, would only be logged."""
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.name == "asyncio"] == []
