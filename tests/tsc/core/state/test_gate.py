import pytest

from codec.address import Address
from radio_io.sounds import Sound
from tsc.core.state.gate import Gate


@pytest.mark.parametrize("disconnects", [2, 4])
def test_an_unnamed_talker_under_another_partys_disconnects_is_not_repeated_in_the_next_call(disconnects):
    gate = Gate()
    gate.listen(0, Sound.VOICE)
    gate.listen(3, Sound.FFSK)
    for count in range(1, disconnects + 1):
        gate.hung_up(now := 3 + 0.08 * count, Address(20, 1))
    gate.begin_call(now, periodic_interval_s=5)
    for after_s in (0.1, 0.5, 1):
        gate.listen(now + after_s, Sound.VOICE)
    assert (gate.open, gate.busy(now + 1)) == (False, True)
