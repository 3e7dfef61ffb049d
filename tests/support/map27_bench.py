"""A line unit with a terminal on one side and the test in place of the core, on a clock that the test moves."""

from codec.address import Address
from tests.support.peers.map27_terminal import Terminal
from tsc.gateways.map27.line import SiteView
from tsc.gateways.map27.unit import LineUnit
from tsc.model.directory import Directory, Subscriber
from tsc.model.events import CallEvent, MessageOffer, Status
from tsc.model.trunking import TrunkingSettings
from tsc.model.vocabulary import CallType, Outcome
from tsc.settings.sections.map27 import Map27Port

DESK, RADIO, OTHER, GROUP = Address(20, 100), Address(20, 1001), Address(20, 1002), Address(20, 6000)
AT_DESK, AT_RADIO, AT_OTHER, AT_GROUP = "14 0064", "14 03E9", "14 03EA", "14 1770"


class Bench:
    def __init__(self, terminal=None, site=None, **port):
        settings = {"site": {"name": "hill", "system_code": 0x3201}, "channels": [{"number": 513, "role": "control"}]}
        directory = Directory(groups={GROUP: Subscriber()})
        self.view = SiteView(TrunkingSettings.model_validate(settings | (site or {})), directory, 513)
        self.unit = LineUnit(Map27Port(address=DESK, port=2700, **port), lambda: self.view)
        self.terminal, self.now = terminal or Terminal(), 0.0
        self.wait(0.2)

    def wait(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.now += 0.1
            self.unit.advance(self.now)
            self.settle()

    def settle(self):
        while True:
            down, up = self.unit.take_octets(self.now), self.terminal.speak(self.now)
            if not down and not up:
                return
            self.terminal.hear(down)
            self.unit.receive(up, self.now)

    def send(self, text, *rest):
        self.terminal.send(text, *rest)
        self.settle()
        return self

    def event(self, event):
        self.unit.handle(event, self.now)
        self.settle()
        return self

    def offer(self, message, sender=RADIO, **content):
        return self.event(
            MessageOffer(gateway=self.unit.gateway, message=message, sender=sender, recipient=DESK, **content)
        )

    def finish(self, message, outcome=Outcome.DELIVERED, **fields):
        return self.event(Status(message=message, sender=DESK, recipient=RADIO, status=0, outcome=outcome, **fields))

    def call(self, call, state, **fields):
        usual = {"type": CallType.INDIVIDUAL, "sender": RADIO, "recipient": DESK, "to_gateway": self.unit.gateway}
        return self.event(CallEvent(call=call, state=state, **usual | fields))

    def heard(self):
        messages = list(self.terminal.received)
        self.terminal.received.clear()
        return messages

    def hears(self, *messages):
        assert [message.hex(" ") for message in self.heard()] == [bytes.fromhex(one).hex(" ") for one in messages]
        return self

    def commands(self):
        return self.unit.take_commands()

    def command(self):
        (command,) = self.commands()
        return command

    def outcomes(self):
        return [(command.message, command.outcome) for command in self.commands()]
