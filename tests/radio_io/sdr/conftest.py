import pytest

from tests.support.sdr.loopback import Radio


@pytest.fixture
def radio(tmp_path, monkeypatch):
    return Radio(tmp_path, monkeypatch)
