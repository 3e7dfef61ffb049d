import numpy as np
import pytest

from radio_io.sdr.channeliser import CHANNEL_RATE, HOP, Channeliser, Combiner


def tone(hertz, seconds):
    return np.exp(2j * np.pi * hertz * seconds).astype(np.complex64)


@pytest.mark.parametrize("rate", [24_000, 44_100, 240_000, 250_000, 1_024_000, 2_083_333, 2_400_000])
def test_each_channel_comes_out_at_its_own_centre_with_the_stated_delay(rate):
    offsets, beats = [-0.27 * rate - 0.3, 0.26 * rate + 7], [1234.5, -3000]
    seconds = np.arange(rate // 20) / rate
    stream = sum(tone(offset + beat, seconds) for offset, beat in zip(offsets, beats, strict=True))
    channeliser = Channeliser(rate, offsets)
    columns = np.concatenate([channeliser.feed(piece) for piece in np.array_split(stream, 7)])
    assert columns.dtype == np.complex64 and len(columns) >= 4 * HOP
    instants = np.arange(len(columns)) / CHANNEL_RATE - channeliser.delay
    for column, beat in zip(columns.T, beats, strict=True):
        assert np.abs(column - tone(beat, instants))[HOP // 2 :].max() < 1e-3


def test_a_neighbour_is_79_db_down():
    seconds = np.arange(12_000) / 240_000
    for away in (6100, 9000, -12_500, 100_000):
        columns = Channeliser(240_000, [6250]).feed(tone(6250 + away, seconds))
        assert np.abs(columns[HOP:]).max() < 10 ** (-79 / 20)


def test_flush_gives_the_end_of_the_input():
    channeliser, stream = Channeliser(48_000, [0]), np.zeros(1400, np.complex64)
    stream[-1] = 1
    columns = np.concatenate([channeliser.feed(stream), channeliser.flush()])
    assert np.abs(columns).argmax() == pytest.approx(1399 / 2 + channeliser.delay * CHANNEL_RATE, abs=0.5)


@pytest.mark.parametrize("rate", [48_000, 250_000, 2_048_000])
def test_joined_channels_lie_at_their_offsets_with_the_stated_delay(rate):
    offsets, beats = [-6250.0, 6250 + 23.4], [1200, -1800]
    columns = np.stack([tone(beat, np.arange(4 * HOP) / CHANNEL_RATE) for beat in beats], axis=1)
    combiner = Combiner(rate, offsets)
    stream = np.concatenate([combiner.feed(hop) for hop in np.split(columns, 4)])
    seconds = np.arange(len(stream)) / rate
    wanted = sum(tone(f, seconds) * tone(b, seconds - combiner.delay) for f, b in zip(offsets, beats, strict=True))
    assert np.abs(stream - wanted)[rate // 200 :].max() < 1e-3


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ValueError, match="outside a stream of 240000"):
        Channeliser(240_000, [130_000])
    with pytest.raises(ValueError, match="multiple of 400"):
        Combiner(44_100, [0])
