import json
import signal
from contextlib import contextmanager

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from codec.framing import Sync
from codec.messages import RQS
from radio_io import inventory
from radio_io.audio.emphasis import Emphasis
from radio_io.calibration import Measurement
from radio_io.interface import HardwareError
from radio_io.modem import burst_bits, modulate
from radio_io.pipe import Pipe
from radio_io.soundcard.choice import Candidate
from radio_io.soundcard.process import HelperProcess
from tests.support.bench import site_of
from tests.support.machine import SerialPort, fake_machine
from tsc.cli import main
from tsc.runtime.station.advice import advice

RATE = 24000


def write(folder, *channels, **more):
    listed = [
        {"number": 101 + port, "role": "traffic" if port else "control", "interface": "rack", "port": port} | extra
        for port, extra in enumerate(channels)
    ]
    site = {"name": "bench", "system_code": 0x3201, "access": "open"}
    settings = {"site": site, "interfaces": {"rack": {"backend": "pipe", "sample_rate": RATE}}, "channels": listed}
    (folder / "site.yaml").write_text(yaml.safe_dump(settings | more))
    return str(folder / "site.yaml")


def invoke(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.fixture(autouse=True)
def signal_handlers(monkeypatch):
    handlers = {}
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    return handlers


@contextmanager
def piped(folder, monkeypatch, audio):
    (folder / "in").write_bytes((audio * 32767).astype("<i2").tobytes())
    with open(folder / "in") as source, open(folder / "out", "w") as sink:
        monkeypatch.setattr(Pipe, "source", source.fileno())
        monkeypatch.setattr(Pipe, "sink", sink.fileno())
        yield


def test_devices_gives_settings_to_paste_and_says_why_a_card_is_missing(tmp_path, monkeypatch):
    root = fake_machine(tmp_path, monkeypatch)
    others = [Candidate(0, "default", "ALSA", 0, 128), Candidate(1, "system", "JACK", 2, 2)]
    monkeypatch.setattr(inventory, "candidates", lambda: others)
    text = invoke("devices").output
    assert '{backend: "soundcard", usb_port: "1-1.3"}' in text and "controlC1 does not exist" in text
    assert '{backend: "soundcard", device: "system"}' in text and "default" not in text
    listed = json.loads(invoke("devices", "--json").output)
    assert [bool(each["problem"]) for each in listed["sound_cards"]] == [True, False, True, True, False]
    assert [each["name"] for each in listed["cm108"]] == [f"{root}/dev/hidraw4", f"{root}/dev/hidraw5"]
    assert [each["settings"]["device"] for each in listed["serial_ports"]] == [
        f"{root}/dev/serial/by-path/usb-0:4:1.0-port0"
    ]


def test_devices_names_a_usb_gpio_chip_after_its_socket(tmp_path, monkeypatch):
    root = fake_machine(tmp_path, monkeypatch)
    (root / "dev/gpio/by-path").mkdir(parents=True)
    (root / "dev/gpiochip0").touch(), (root / "dev/gpiochip1").touch()
    (lasting := root / "dev/gpio/by-path/usb-0:4:1.0").symlink_to("../../gpiochip1")
    assert [each.settings["device"] for each in inventory.gpio_chips()] == [f"{root}/dev/gpiochip0", str(lasting)]


def test_unkey_reaches_every_line_that_it_can_even_with_a_broken_site_file(tmp_path, monkeypatch):
    with SerialPort(monkeypatch) as port:
        wiring = [
            {"device": str(tmp_path / "gone")},
            {"line": "txd"},
            {"rekey_every_s": 1},
            {"line": "dtr", "invert": True},
        ]
        channels = [{"ptt": {"type": "serial", "device": port.path} | each} for each in wiring]
        result = invoke("unkey", "-c", write(tmp_path, *channels, calls={"misspelt": 1}))
        assert port.outputs == {"dtr"}
    assert result.exit_code == 1
    assert result.stdout == "channel 103 is unkeyed\nchannel 104 is unkeyed\n"
    assert "channel 101 may still be keyed" in result.stderr and "channel 102 may still be keyed" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "hz", "amplitude"),
    [([], 1000, 0.6), (["--hz", "400", "--level", "1"], 400, 1), (["zeros"], 1800, 0.6)],
)
def test_send_puts_a_tone_on_its_own_port_for_its_time(tmp_path, monkeypatch, arguments, hz, amplitude):
    with piped(tmp_path, monkeypatch, np.zeros((RATE, 2))):
        config = write(tmp_path, {}, {})
        assert invoke("calibrate", "send", "-c", config, "-n", "102", "--seconds", "0.51", *arguments).exit_code == 0
    sent = np.frombuffer((tmp_path / "out").read_bytes(), "<i2").reshape(-1, 2) / 32768
    spectrum = np.abs(np.fft.rfft(sent[: RATE // 2, 1])) / (RATE / 4)
    assert (2 * spectrum.argmax(), spectrum.max()) == (hz, pytest.approx(amplitude, abs=0.01))
    assert not sent[:, 0].any() and not sent[RATE // 2 :].any()


def test_send_and_unkey_reach_a_further_transmitter(tmp_path, monkeypatch):
    north = {"interface": "rack", "port": 1, "tx_gain_db": -6, "delay_us": "35 µs"}
    config = write(tmp_path, {"transmit": "together", "transmitters": {"north": north}})
    with piped(tmp_path, monkeypatch, np.zeros((RATE, 2))):
        assert (
            "channel 101/north" in invoke("calibrate", "send", "-c", config, "--at", "north", "--seconds", ".2").stderr
        )
    peaks = np.frombuffer((tmp_path / "out").read_bytes(), "<i2").reshape(-1, 2).max(axis=0) / 32768
    assert peaks == pytest.approx([0, 0.3], abs=0.02)
    assert "no receiver north, only main" in invoke("calibrate", "listen", "-c", config, "--at", "north").stderr
    with SerialPort(monkeypatch) as port:
        north["ptt"] = {"type": "serial", "device": port.path}
        config = write(tmp_path, {"transmit": "together", "transmitters": {"north": north}})
        assert invoke("unkey", "-c", config).stdout == "channel 101/north is unkeyed\n"


def test_listen_measures_level_and_twist_and_names_the_settings(tmp_path, monkeypatch):
    bursts = [
        modulate(burst_bits(Sync.STANDARD.control, [RQS(pfix=20, ident1=n * 771).encode()]), RATE) for n in range(6)
    ]
    audio = np.concatenate([np.pad(burst, 1200) for burst in bursts])[:, None]
    emphasis = Emphasis(RATE, 1, rising=True)
    audio = 0.3 / emphasis.gain(1800) * emphasis.apply(audio)
    with piped(tmp_path, monkeypatch, audio):
        text = invoke("calibrate", "listen", "-c", write(tmp_path, {})).stderr
    assert "codewords 6  FFSK 30%  twist +3." in text and "Set `de_emphasis: true`" in text
    with piped(tmp_path, monkeypatch, audio):
        text = invoke("calibrate", "listen", "-c", write(tmp_path, {"de_emphasis": True})).stderr
    assert "Set `rx_gain_db: 11`" in text and "emphasis" not in text
    with piped(tmp_path, monkeypatch, audio):
        text = invoke("calibrate", "listen", "-c", write(tmp_path, {"de_emphasis": True, "rx_gain_db": 11})).stderr
    assert text.endswith("Nothing needs changing.\n")


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"de_emphasis": "speech", "pre_emphasis": "speech", "speech_gain_db": 9}, "Nothing needs changing."),
        ({"de_emphasis": "speech", "pre_emphasis": "speech", "rx_gain_db": -4}, "Set `rx_gain_db: 0`"),
        ({"speech_delay_ms": 300}, "Nothing needs changing."),
        ({"de_emphasis": "speech"}, "Set `rx_gain_db: 5`"),
        ({"pre_emphasis": True}, "Set `rx_gain_db: -5`"),
        ({"de_emphasis": True}, "or `speech` if the radios"),
    ],
)
def test_listen_advises_on_radios_that_send_flat_data_at_our_own_level(tmp_path, monkeypatch, channel, words):
    burst = modulate(burst_bits(Sync.STANDARD.control, *([RQS(ident1=n * 771).encode()] for n in range(4))), RATE)
    with piped(tmp_path, monkeypatch, 0.6 * np.pad(burst, 1200)):
        assert words in invoke("calibrate", "listen", "-c", write(tmp_path, channel)).stderr


def test_leak_measures_what_comes_back_from_each_output(tmp_path, monkeypatch):
    config, silence = write(tmp_path, {"tx_gain_db": -3}, {"rx_gain_db": 9}), np.zeros((3 * RATE, 2))
    with piped(tmp_path, monkeypatch, silence):
        assert "No leak was heard" in invoke("calibrate", "leak", "-c", config).stderr
    sent = np.frombuffer((tmp_path / "out").read_bytes(), "<i2").reshape(-1, 2) / 32768
    leaked = np.pad(sent, ((600, 0), (0, 0)))[:, ::-1] * [10 ** (-65 / 20), -(10 ** (-44 / 20))]
    with piped(tmp_path, monkeypatch, np.rint(leaked * 32767) / 32767):
        lines = invoke("calibrate", "leak", "-c", config).stderr.splitlines()
    assert lines[1:3] == [
        "From channel 101 into channel 102: -44 dB, after 25.0 ms",
        "From channel 102 into channel 101: -65 dB, after 25.0 ms",
    ]
    assert lines[3].startswith("Channel 102 hears the output of channel 101 on its input at -44 dB; keep")


def test_calibrate_says_what_is_missing(tmp_path, monkeypatch):
    config = write(tmp_path, {})
    assert "no channel 7, only 101" in invoke("calibrate", "listen", "-c", config, "-n", "7").stderr
    with piped(tmp_path, monkeypatch, np.zeros((RATE // 2, 1))):
        assert "nothing came back on channel 101" in invoke("calibrate", "latency", "-c", config).stderr
    config = write(tmp_path, {"ptt": {"type": "serial", "device": str(tmp_path / "gone")}})
    assert "gone does not exist" in invoke("calibrate", "send", "-c", config).stderr


@pytest.mark.parametrize(
    ("found", "words"),
    [
        (Measurement(level_db=-120), "input is silent"),
        (Measurement(peak=1, codewords=3, ffsk=1), "reaches full scale"),
        (Measurement(peak=0.02, codewords=3, ffsk=0.02), "input is weak"),
        (Measurement(codewords=3, without_carrier=3, carrier=True), "`invert: true`"),
        (Measurement(codewords=3, carrier=True), "Close the squelch"),
        (Measurement(codewords=3, quality_db=7), "noisy or distorted"),
    ],
)
def test_advice(found, words):
    (tip,) = advice(found, site_of().settings.channels[0])
    assert words in tip


@pytest.mark.parametrize("arguments", [["--seconds", "nan"], ["--level", "NaN"], ["ones", "--level", "0.3"]])
def test_send_refuses_what_it_could_not_honour(tmp_path, arguments):
    result = invoke("calibrate", "send", "-c", write(tmp_path, {}), *arguments)
    assert result.exit_code == 2 and arguments[-2] in result.stderr


def test_ctrl_z_ends_a_transmission_instead_of_freezing_it(tmp_path, monkeypatch, signal_handlers):
    with piped(tmp_path, monkeypatch, np.zeros((RATE // 10, 1))):
        invoke("calibrate", "send", "-c", write(tmp_path, {}))
    assert signal_handlers[signal.SIGTSTP] is signal_handlers[signal.SIGQUIT] is signal.default_int_handler


def test_an_adapter_is_set_by_its_trimmer(tmp_path):
    config = write(tmp_path, {}, interfaces={"rack": {"backend": "serial", "device": str(tmp_path / "gone")}})
    assert "the adapter's FFSK trimmer for 1.5 kHz" in invoke("calibrate", "send", "ones", "-c", config).stderr


def test_calibrate_asks_for_the_whole_card_and_leaves_ptt_alone_if_that_is_busy(tmp_path, monkeypatch):
    def busy(link):
        raise HardwareError(f"{link._request.width} ports are in use")

    monkeypatch.setattr(HelperProcess, "open", busy)
    with SerialPort(monkeypatch) as port:
        control, card = {"ptt": {"type": "serial", "device": port.path}}, {"backend": "soundcard", "device": "USB"}
        result = invoke("calibrate", "send", "-c", write(tmp_path, control, {}, interfaces={"rack": card}))
    assert "2 ports are in use" in result.stderr and port.history == []
