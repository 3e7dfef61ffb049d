"""Reading a simulated site's air like the standard's sequence charts."""

from codec import messages as m
from codec.address import DUMMYI
from codec.broadcast import Broadcast
from tsc.model.events import Alarm, CallEvent
from tsc.model.vocabulary import ChannelState


def is_signalling(sent):
    """Not an invitation to all, a broadcast, or the ahoy that only keeps a slot withdrawn."""
    word = sent.word
    if isinstance(word, m.Aloha):
        return word.m == m.ONE_ADDRESS
    return not isinstance(word, Broadcast) and word != m.AHY(ident1=DUMMYI, ident2=DUMMYI)


def label(sent):
    qual = f"({sent.word.qual})" if isinstance(sent.word, m.Acknowledgement) else ""
    return f"{'TSC' if sent.forward else sent.sender} {sent.name}{qual}"


def chart(world, since=0):
    """The control channel, as "slot sender message". Slot 0 holds the first message."""
    shown = [sent for sent in world.sent(since=since) if sent.control and is_signalling(sent)]
    shown.sort(key=lambda sent: (sent.slot, not sent.forward))
    return [f"{sent.slot - shown[0].slot} {label(sent)}" for sent in shown]


def on_channel(world, channel, since=0):
    return [label(sent) for sent in world.sent(channel=channel, since=since) if not sent.control]


def words(world, name, since=0, **fields):
    """What the controller sent under this name with these fields."""
    sent = (each.word for each in world.sent(name, link="forward", since=since))
    return [word for word in sent if all(getattr(word, key) == value for key, value in fields.items())]


def connect(world, caller, called, **options):
    request = world.wait(caller.call(called, **options))
    assert request.outcome == "connected", world.chart()
    world.run(0.5)
    return request.channel


def keep_talking(world, radio):
    """A word every few seconds, so that the call stays up."""
    if radio.in_call:
        radio.talk(0.5)
        world.after(4, lambda: keep_talking(world, radio))


def outcomes(world):
    return [event.outcome for event in world.events_of(CallEvent, state="ended")]


def raised(world, **fields):
    """The latest news of each alarm."""
    return list({alarm.alarm: alarm for alarm in world.events_of(Alarm, **fields)}.values())


def assert_at_rest(world, within=30):
    assert world.run(within, until=lambda: world.core.at_rest), world.chart()
    states = {event.channel: event.state for event in world.events if event.kind == "channel"}
    assert sorted(states.values()) == [ChannelState.CONTROL] + [ChannelState.IDLE] * (len(states) - 1)
