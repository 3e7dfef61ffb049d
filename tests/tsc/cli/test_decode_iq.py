"""`mpt-tsc decode` on I/Q, in the files that SDR programs write."""

import json
import struct
import subprocess
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from codec.framing import bits_of
from radio_io.modem import burst_bits, modulate
from tests.support.programs import MPT_TSC
from tests.support.signals import iq_paths as iq
from tests.support.signals import radio_paths as paths
from tsc.cli import main

CCSC, ALH, RQS = "510905D1AAAAC4D7", "FFAAAC01B00063C9", "8E00AC4001C855EC"  # the ALH says that CHAN4 is 6
RATE, SLOTS = 96000, 3
CENTRE, OFFSET, CHANNEL = 202_450_000, 25_000, 102


def control_channel(offset_hz=OFFSET, rate=RATE, slots=SLOTS):
    audio = modulate(bits_of(int(CCSC + ALH, 16), 128) * slots + [0], 48000)
    audio = np.interp(np.arange(len(audio) * rate // 48000) * 48000 / rate, np.arange(len(audio)), audio)
    return np.pad(iq.carrier(1500 * audio + offset_hz, rate), rate // 100)


def noisy(signal, cnr_db=25, rate=RATE):
    signal = signal + iq.noise(np.random.default_rng(1), len(signal), cnr_db, rate)
    return signal * 0.5 / np.abs(signal).max()


def packed(signal, kind="<f4"):
    numbers, kind = signal.astype(complex).view(float), np.dtype(kind)
    if kind.kind != "f":
        half = 2 ** (8 * kind.itemsize - 1)
        numbers = np.rint(numbers * half + (half - 0.5) * (kind.kind == "u"))
    return numbers.astype(kind).tobytes()


def decode(*arguments):
    return CliRunner().invoke(main, ["decode", *map(str, arguments)], catch_exceptions=False)


def rows(*arguments):
    result = decode(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_control_channel(found, offset_hz=OFFSET, channel=None):
    assert [row["hex"] for row in found] == [CCSC, ALH] * SLOTS
    assert [row["t"] for row in found] == pytest.approx(0.01 + np.arange(2 * SLOTS) * 64 / 1200, abs=0.0003)
    assert [row["offset_hz"] for row in found] == pytest.approx([offset_hz] * len(found), abs=10)
    assert {(row["port"], row["channel"]) for row in found} == {(0, channel)}


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def sigmf(save):
    def write(kind="<f4", datatype="cf32_le", captures=({"core:frequency": CENTRE},), encoding="utf-8", **more):
        whole = {"core:datatype": datatype, "core:sample_rate": float(RATE)} | {f"core:{k}": v for k, v in more.items()}
        save("take.sigmf-data", packed(noisy(control_channel()), kind))
        return save("take.sigmf-meta", json.dumps({"global": whole, "captures": captures}).encode(encoding))

    return write


@pytest.mark.parametrize(
    ("name", "kind", "options", "channel"),
    [
        ("a.cf32", "<f4", "--iq-rate 96000", None),
        ("a.CS16", "<i2", "--iq-rate 96k --centre 202.45M", CHANNEL),
        ("a.cf32", "u1", "--iq-rate 9.6e4 --iq-format cu8", None),
        ("gqrx_20240327_110612_202450000_96000_fc.raw", "<f4", "", CHANNEL),
        ("g001_202.45M_96k.cu8", "u1", "", CHANNEL),
        ("g001_433.92M_250k.cu8", "u1", "--iq-rate 96000 --center 202450000", CHANNEL),
        ("2024-03-27_11-06-12_96000SPS_202450000Hz.cs16", "<i2", "", CHANNEL),
        ("HackRF-20240327_110612-202_45MHz-96KSps-96KHz.complex16s", "i1", "", CHANNEL),
    ],
)
def test_the_name_or_the_options_say_how_to_read_raw_samples(save, name, kind, options, channel):
    assert_control_channel(rows(save(name, packed(noisy(control_channel()), kind)), *options.split()), channel=channel)


@pytest.mark.parametrize(("kind", "name"), [("<f4", "cf32"), ("<i2", "cs16"), ("i1", "cs8"), ("u1", "cu8")])
@pytest.mark.parametrize("level", [0.05, 1.9])
def test_a_format_that_nothing_names_is_told_from_the_samples(save, kind, name, level):
    result = decode(save("capture.bin", packed(level * noisy(control_channel()[2000:]), kind)), "--iq-rate", RATE)
    assert f"The samples look like {name}." in result.stderr
    assert result.stdout.count(ALH) == SLOTS


@pytest.mark.parametrize(("rate", "offset_hz"), [(12000, 0), (48000, -1400), (250_000, 0), (1_000_001, -412_345)])
def test_any_rate_and_any_place_in_the_stream(save, rate, offset_hz):
    path = save("a.cf32", packed(noisy(control_channel(offset_hz, rate), 20, rate)))
    assert_control_channel(rows(path, "--iq-rate", rate), offset_hz)


@pytest.mark.parametrize(
    ("name", "subtype", "options", "channel"),
    [
        ("SDRSharp_20240327_110612Z_202450000Hz_IQ.wav", "PCM_U8", "", CHANNEL),
        ("baseband_202450000Hz_11-06-12_27-03-2024.wav", "PCM_16", "", CHANNEL),
        ("HDSDR_20240327_110612Z_202450kHz_RF.wav", "FLOAT", "", CHANNEL),
        ("renamed.wav", "PCM_16", "", None),
        ("renamed.flac", "PCM_16", "--iq-rate 96000", None),
    ],
)
def test_two_channels_of_a_sound_file_may_be_i_and_q(tmp_path, name, subtype, options, channel):
    soundfile.write(tmp_path / name, noisy(control_channel()).view(float).reshape(-1, 2), RATE, subtype)
    assert_control_channel(rows(tmp_path / name, *options.split()), channel=channel)


def test_a_wav_may_note_its_centre_in_a_chunk(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", noisy(control_channel()).view(float).reshape(-1, 2), RATE)
    header, _, rest = path.read_bytes().partition(b"data")
    path.write_bytes(header + b"auxi" + struct.pack("<IH30xI128x", 164, 2024, CENTRE) + b"data" + rest)
    assert_control_channel(rows(path), channel=CHANNEL)


def test_stereo_audio_from_an_sdr_program_stays_audio(tmp_path):
    audio = 0.5 * modulate(burst_bits(paths.SYNC, [int(RQS, 16)]), 48000)
    soundfile.write(path := tmp_path / "SDRSharp_20240327_110612Z_202450000Hz_AF.wav", np.stack([audio] * 2, 1), 48000)
    [row] = rows(path)
    assert (row["hex"], "offset_hz" in row) == (RQS, False)


def test_every_channel_is_found_and_said_where_it_is(save):
    """Weak bursts beside a carrier 40 dB stronger, with the SDR's spike and its image of that carrier."""
    rng = np.random.default_rng(1)
    words = [paths.random_word(rng) for _ in range(8)]
    bursts = iq.bursts(rng, words, error_hz=(11_000, 14_000), rate=RATE)
    strong = 100 * np.pad(control_channel(slots=15), (0, RATE))[: len(bursts)]
    path = save("a.cf32", packed(noisy(bursts + strong + 0.02 * strong.conj() + 30, 8)))
    result = decode(path, "--iq-rate", RATE, "--centre", CENTRE, "--json")
    found = [json.loads(line) for line in result.stdout.splitlines()]
    assert [int(row["hex"], 16) for row in found if (row["port"], row["channel"]) == (1, 101)] == words
    assert [row["hex"] for row in found if row["port"] != 1] == [CCSC, ALH] * 15
    assert [row["t"] for row in found] == sorted(row["t"] for row in found)
    weak, control = result.stderr.splitlines()
    assert weak.endswith("MHz, Band III channel 101; 8 codewords.")
    assert control == (
        "Port 0: +25.0 kHz from the centre, 202.4750 MHz, Band III channel 102, control channel of system 0x5109; "
        "30 codewords."
    )
    assert len(rows(path, "--iq-rate", RATE, "--port", 1)) == 8


@pytest.mark.parametrize(("rate", "offset_hz"), [(24000, 700), (RATE, 700), (RATE, -3100)])
def test_a_channel_under_the_spike_at_the_centre_is_read(save, rate, offset_hz):
    path = save("a.cf32", packed(noisy(control_channel(offset_hz, rate) + 8 - 5j, 10, rate)))
    assert_control_channel(rows(path, "--iq-rate", rate), offset_hz)


def test_a_channel_that_comes_back_after_a_long_silence_keeps_its_port(save):
    signal = np.concatenate([control_channel(rate=60000), np.zeros(6 * 60000), control_channel(rate=60000)])
    found = rows(save("a.cf32", packed(signal)), "--iq-rate", 60000)
    assert [(row["port"], row["hex"]) for row in found] == [(0, CCSC), (0, ALH)] * 2 * SLOTS


def test_swapped_samples_are_read_and_the_site_s_own_messages_show_them_up(save):
    path = save("g_202.45M_96k.cf32", packed(1j * noisy(control_channel()).conj()))
    result = decode(path)
    assert result.stdout.split()[:4] == ["0.010", "202.4250", "MHz", CCSC]
    assert "fit channel 102 instead, so I and Q may be swapped: try --swap-iq" in result.stderr
    assert "check --centre" in decode(path, "--centre", "202.6M").stderr
    assert_control_channel(rows(path, "--swap-iq"), channel=CHANNEL)


def test_a_truncated_file_with_wild_samples_gives_what_it_has_and_says_so(save):
    signal = noisy(control_channel())
    signal[[5, 6, 9000]] = np.nan, np.inf, 1e30
    result = decode(save("a.cf32", packed(signal)[:-3]), "--iq-rate", RATE)
    assert (result.exit_code, len(result.stdout.splitlines())) == (1, 2 * SLOTS)
    assert "is truncated: it ends within a sample" in result.stderr


def test_samples_may_come_through_a_pipe():
    call = [*MPT_TSC, "decode", "-", "--iq-rate", str(RATE), "--json"]
    result = subprocess.run(call, input=packed(noisy(control_channel()), "u1"), capture_output=True, timeout=120)
    assert_control_channel([json.loads(line) for line in result.stdout.splitlines()])


@pytest.mark.parametrize(
    ("name", "options", "status", "message"),
    [
        ("a.cf32", "", 1, "is I/Q whose sample rate is not known; give --iq-rate"),
        ("a.cf32", "--iq-rate 2.4", 2, "write it like 2400000 or 2.4M"),
        ("a.cf32", "--iq-rate 48000 --centre 201.5", 2, "write it like 201.5M"),
        ("a.cf32", "--iq-rate 48000 --rate 8000", 2, "are for audio"),
        ("a.cf32", "--iq-rate 48000", 0, "check --iq-rate and --iq-format"),
        ("a_1k.cf32", "", 1, "has 1,000 samples a second"),
        ("a.bin", "", 1, "give --rate, or --iq-rate"),
        ("a.sigmf-data", "", 1, "has no .sigmf-meta file beside it"),
        ("a.sigmf-data", "--iq-rate 48000", 0, "look like cf32"),
        ("a.sigmf", "", 1, "is not a SigMF archive"),
        ("a.sigmf-meta", "", 1, "metadata that is not JSON"),
    ],
)
def test_what_is_missing_or_wrong_is_explained(save, name, options, status, message):
    result = decode(save(name, packed(noisy(np.zeros(2000, complex)))), *options.split())
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    ("kind", "datatype", "encoding", "given"),
    [
        ("<f4", "cf32_le", "utf-8", "take.sigmf-meta"),
        (">i2", "ci16_be", "utf-8-sig", "take.sigmf-data"),
        ("u1", "cu8", "utf-16", "take"),
        ("<f8", "CF64_LE", "utf-8", "take.sigmf-meta"),
    ],
)
def test_a_sigmf_pair_by_either_name(sigmf, kind, datatype, encoding, given):
    assert_control_channel(rows(sigmf(kind, datatype, encoding=encoding).with_name(given)), channel=CHANNEL)


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.zip"])
def test_a_sigmf_archive(sigmf, tmp_path, name):
    files, path = [sigmf(), tmp_path / "take.sigmf-data"], tmp_path / name
    if name.endswith("zip"):
        with zipfile.ZipFile(path, "w") as archive:
            for each in files:
                archive.write(each, f"take/{each.name}")
    else:
        with tarfile.open(path, "w:gz" if name.endswith("gz") else "w") as archive:
            for each in files:
                archive.add(each, f"take/{each.name}")
    assert_control_channel(rows(path), channel=CHANNEL)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    result = decode(path)
    assert (result.exit_code, "truncated" in result.stderr) == (1, True)
    assert (CCSC in result.stdout) != name.endswith("zip")  # whose index is at its end


def test_a_sigmf_frequency_in_megahertz_is_not_taken_for_hertz(sigmf):
    meta = sigmf(captures=[{"core:frequency": CENTRE / 1e6}])
    assert_control_channel(rows(meta), channel=None)
    assert "core:frequency of 202.45 Hz cannot be right" in decode(meta).stderr


def test_the_keys_of_sigmf_may_be_in_any_letter_case(sigmf):
    meta = sigmf()
    meta.write_text(meta.read_text().title())
    assert_control_channel(rows(meta), channel=CHANNEL)


def test_sigmf_may_describe_a_file_of_another_kind(sigmf, save, tmp_path):
    meta = sigmf(dataset="b.dat", trailing_bytes=3, captures=[{"core:header_bytes": 5}])
    save("b.dat", b"12345" + (tmp_path / "take.sigmf-data").read_bytes() + b"end")
    (tmp_path / "take.sigmf-data").unlink()
    assert_control_channel(rows(meta))
    (tmp_path / "b.dat").unlink()
    assert "describes samples that are missing: 'b.dat'" in decode(meta).stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"datatype": "rf32_le"}, "core:datatype 'rf32_le', which is not I/Q"),
        ({"sample_rate": None}, "give --iq-rate"),
        ({"sample_rate": "96,000"}, "'96,000' for core:sample_rate"),
        ({"num_channels": 2}, "holds 2 streams"),
        ({"captures": [{}, {"core:header_bytes": 4}]}, "has headers among its samples"),
        ({"captures": [{"core:frequency": 2e8}, {"core:frequency": 3e8}]}, "only offsets are given"),
    ],
)
def test_sigmf_that_cannot_be_taken_at_its_word_is_explained(sigmf, settings, message):
    assert message in decode(sigmf(**settings)).stderr


def test_a_longer_recording_takes_no_more_memory(save):
    peaks = []
    for seconds in (2, 6):
        signal = noisy(iq.carrier(np.full(seconds * 60000, 20000.0), 60000), rate=60000)
        path = save("a.cf32", packed(signal))
        tracemalloc.start()
        decode(path, "--iq-rate", 60000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 200_000
