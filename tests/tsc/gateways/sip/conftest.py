import socket
from contextlib import AsyncExitStack

import dns.resolver
import pytest

from tests.support.peers.telephone import Phone, gateway, sip_section
from tsc.gateways.sip import gateway as gateway_module
from tsc.gateways.sip.signalling import transactions


@pytest.fixture(autouse=True)
def no_outside_dns(monkeypatch):
    """The system's resolver knows no name. A test that needs one has a server of its own."""
    real = socket.getaddrinfo

    def addresses_only(host, port, family=0, type=0, proto=0, flags=0):
        return real(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)

    def no_server(*_):
        raise dns.resolver.NoResolverConfiguration

    monkeypatch.setattr(socket, "getaddrinfo", addresses_only)
    monkeypatch.setattr(dns.resolver.BaseResolver, "read_resolv_conf", no_server)


@pytest.fixture
async def phone():
    with Phone() as phone:
        yield phone


@pytest.fixture
async def start(tmp_path, phone, monkeypatch):
    """Starts the gateway with `phone`, or the phone `at`, as its PBX, and gives the hub."""
    monkeypatch.setattr(gateway_module, "_FAREWELL_S", 0.05)
    async with AsyncExitStack() as stack:

        async def start(pbx=None, directory=None, calls=None, at=phone, **more):
            section = sip_section(at.port, {"host": at.host, "transport": at.transport} | (pbx or {}), **more)
            at.site_port = phone.site_port = section["port"]
            return await stack.enter_async_context(gateway(tmp_path, section, directory, calls=calls or {}))

        yield start


@pytest.fixture
def impatient():
    """For tests in which nothing answers. Its `undo` gives later requests their usual time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transactions, "T1_S", 0.02)
        patch.setattr(transactions, "T2_S", 0.16)
        patch.setattr(transactions, "PATIENCE_S", 0.32)
        yield patch
