import pytest
from pydantic import ValidationError

from tests.support.bare_hub import status
from tests.support.peers.mosquitto import Mosquitto
from tsc.runtime.hub import StartupError
from tsc.settings.sections.mqtt import MqttSettings
from tsc.transport.broker import BrokerError, connected


async def failure(section):
    with pytest.raises(BrokerError) as caught:
        async with connected(MqttSettings.model_validate(section), "probe"):
            pass
    return str(caught.value)


@pytest.mark.mqtt
@pytest.mark.parametrize("source", ["file", "env"])
async def test_tls_with_a_client_certificate_and_a_secret_password(tmp_path, site, monkeypatch, source):
    (tmp_path / "password").write_text("s3cret\n")
    monkeypatch.setenv("BROKER_PASSWORD", "s3cret")
    password = {"file": tmp_path / "password"} if source == "file" else {"env": "BROKER_PASSWORD"}
    with Mosquitto(tmp_path, users={"hill": "s3cret"}, client_certificates=True) as broker:
        async with broker.watching(user="hill") as watcher, site(broker.section("hill", password=password)) as hub:
            hub.emit(status(5))
            await watcher.expect("mpt1327/hill/event/status", status=5)


@pytest.mark.mqtt
async def test_each_failure_to_connect_says_why(tmp_path):
    with Mosquitto(tmp_path, users={"hill": "s3cret"}, tls=True) as broker:
        wrong_password = await failure(broker.section("hill", password="guessed"))
        assert "Not authorized" in wrong_password
        assert "guessed" not in wrong_password
        assert "certificate verify failed" in await failure(broker.section("hill", ca_file=None))
        assert "mismatch" in await failure(broker.section("hill", host="localhost"))
        assert "check the port, tls" in await failure(broker.section("hill", tls=False, ca_file=None))
    assert "refused" in await failure(broker.section("hill"))


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"username": "hill", "password": {"env": "NO_SUCH_PASSWORD"}}, "mqtt.password: .*NO_SUCH_PASSWORD"),
        ({"tls": True, "ca_file": "/nowhere/ca.crt"}, "mqtt.ca_file: .*/nowhere/ca.crt: No such file"),
        ({"tls": True, "cert_file": __file__}, "mqtt.cert_file: no certificate"),
    ],
)
async def test_missing_credentials_stop_the_start(site, section, message):
    with pytest.raises(StartupError, match=message):
        async with site(section):
            pass


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"host": "mqtt://broker"}, "name or address alone"),
        ({"host": "broker:1883"}, "name or address alone"),
        ({"host": "a..b"}, "name or address alone"),
        ({"password": "pw"}, "needs a username"),
        ({"ca_file": "ca.crt"}, "need tls: true"),
        ({"tls": True, "key_file": "site.key"}, "needs cert_file"),
        ({"topic_prefix": "a/#"}, "topic_prefix"),
    ],
)
def test_settings_that_cannot_work_are_refused(section, message):
    with pytest.raises(ValidationError, match=message):
        MqttSettings.model_validate(section)


def test_the_port_follows_tls():
    assert [MqttSettings(**fields).broker_port for fields in ({}, {"tls": True}, {"port": 1})] == [1883, 8883, 1]
