"""What must hold on a simulated site whatever its users do. All is judged from the radios' side of the air.

Nothing reaches a radio in a fade, so a radio that was in one is excused for what it missed. Those cases are counted.
"""

from collections import Counter
from dataclasses import dataclass

from codec import messages as m
from codec.address import ALLI
from codec.framing import BAUD
from tsc.model.events import Alarm, CallEvent, ChannelEvent
from tsc.model.timers import RETURN_S, TI_S, TW_S

TICK_S = 0.2
EMERGENCY_S = 8.0  # with nothing in its way. A frame of 15 slots, a lost try and a clear-down take most of it
AFTER_ITEM_S = 1.0  # for a radio that talked through CLEAR to be sent away, once it has let go
STRAY_S = 12.0  # for a radio that has come out of a fade to be sent away, from a call that has a label


@dataclass(eq=False)
class Emergency:
    radio: object
    party: object  # a radio, or a group's address
    request: object
    clear_s: float = 0.0  # for how long nothing has been in its way
    connected_s: float | None = None  # from the button until both were on the channel
    unheard: bool = False  # there was no control channel while it tried, or a talker drowned it
    lapsed: bool = False  # another emergency kept its caller away for TW, after which nothing may be sent (10.1.7)
    hindered: bool = False  # by a talker, another emergency or a setting, at any time


class Invariants:
    def __init__(self, world, radios):
        self.world, self.radios = world, radios
        self.broken = []
        self.emergencies = []
        self.counts = Counter()
        self._waiting = []
        self._call_on = {}  # the id of each channel's call
        self._calls = {}  # the latest event of each call that has not ended
        self._parties = {}  # every address that a GTC has named in each call
        self._ended_at, self._talked_at, self._doubled_at = {}, {}, {}
        self._asked_at = {}  # when each address last sent a request on a traffic channel
        self._missed_by = {}  # for each sender, the members who were in their group's call when its text last went out
        self._included = set()  # the calls in which an include has been used
        self._sent_to = {}  # the call for which each radio last obeyed a GTC
        world.referee.raises = False
        world.on_event.append(self._note_event)
        world.on_sent.append(self._note_sent)
        world.after(TICK_S, self._tick)

    def _break(self, kind, text):
        self.broken.append((kind, f"at {self.world.now:.1f} s {text}\n{self.world.chart(last=150)}"))

    def _tick(self):
        self.world.after(TICK_S, self._tick)
        talkers = [radio for radio in self.radios if radio.talking]
        self._talked_at.update(dict.fromkeys(talkers, self.world.now))
        for number, transmitter in self.world.transmitters.items():
            if transmitter.repeat and transmitter.busy_until <= self.world.clock.now:  # a burst replaces the speech
                self._check_privacy(number, transmitter.call)
        self._waiting = [emergency for emergency in self._waiting if self._still_waits(emergency)]

    def _note_event(self, event):
        if isinstance(event, ChannelEvent):
            self._call_on[event.channel] = event.call
        elif isinstance(event, Alarm) and event.name in ("channel_deaf", "control_silent"):
            self._break("health", event.text)
        elif isinstance(event, CallEvent) and event.state != "ended":
            self._calls[event.call] = event
            self._included.add(None if event.emergency else event.joins)
        elif isinstance(event, CallEvent):
            self._calls.pop(event.call, None)
            self._ended_at[event.call] = self.world.now
            self.counts["calls"] += event.setup_s is not None
            if event.emergency:
                self._check_ending(event)

    def _note_sent(self, sent):
        word = sent.word
        if not (sent.forward or sent.control or isinstance(word, m.MAINT)):
            self._asked_at[sent.sender] = sent.end / BAUD
        if sent.collided:
            self._doubled_at.update(dict.fromkeys(self.world.channel(sent.channel).in_call, self.world.now))
        elif sent.forward and isinstance(word, m.GTC):
            self._parties.setdefault(self._call_on.get(word.chan), set()).add((word.address1, word.address2))
        elif sent.forward and isinstance(word, m.HEAD) and word.address1 in self.world.members:
            self._note_group_text(word)

    def _faded_since(self, radio, time):
        return radio.faded_until > time

    # Nobody hears a call that they are not in

    def joined(self, radio):
        self._sent_to[radio] = self._call_on.get(radio.channel), self.world.now

    def _belongs(self, radio, call):
        gtc = radio.current_call.gtc
        called = [address for address, _ in self._parties.get(call, ())]
        same_group = gtc.address1 in called and gtc.address1 in self.world.members
        invited = any(address.ident == ALLI or radio.holds(address) for address in called)
        named = any(radio.address in pair for pair in self._parties.get(call, ()))
        return self._sent_to[radio][0] == call or same_group or invited or named

    def _check_privacy(self, number, call):
        present = [radio for radio in self.world.channel(number).in_call if radio.in_range]
        talkers = [radio for radio in present if radio.talking]
        if not talkers or len(talkers) == len(present):
            return
        self.counts["speech_s"] += TICK_S
        strays = [radio for radio in present if not self._belongs(radio, call)]
        self.counts["overheard_s"] += TICK_S * bool(strays)
        for stray in strays:
            if not (self._excuses_talker if stray.talking else self._excuses_listener)(stray, call, talkers):
                role = "is heard in" if stray.talking else "hears"
                self._break("privacy", f"{stray} of {self._sent_to[stray][0]} {role} {call} on {number}")
                stray.hang_up()

    def _cleared_at(self, stray):
        old, joined_at = self._sent_to[stray]
        return self._ended_at.get(old, joined_at) - 0.5

    def _excuses_talker(self, stray, call, talkers):
        """The site cannot tell it from a party if what named it was lost, in a fade or under another transmitter.

        Nor can it know that a party has let go before that party's Pressel Off has been sent.
        """
        since = self._cleared_at(stray)
        began = stray.current_call.speech.start / BAUD
        unnamed = began > since and not (stray.sends_maintenance and self.world.settings.calls.pressel_on)
        others = (radio for radio in self.world.channel(stray.channel).in_call if radio is not stray)
        letting_go = any(self.world.now - self._talked_at.get(radio, -1) < 1.5 * TICK_S for radio in others)
        doubled = letting_go or len(talkers) > 1 or self._doubled_at.get(stray, -1) > since
        return self._faded_since(stray, since) or doubled or unnamed

    def _excuses_listener(self, stray, call, talkers):
        """It was deaf to CLEAR. Without a label only a pause will do to send it away, and with one any new item."""
        now, since, talked_at = self.world.now, self._cleared_at(stray), self._talked_at.get(stray, -1)
        parties = self._parties.get(call, ())
        has_label = len(parties) == 1 and not self._calls[call].data and stray.address not in next(iter(parties))
        if self._faded_since(stray, since):
            began = min(radio.current_call.speech.start for radio in talkers) / BAUD
            return not has_label or began < max(stray.faded_until, talked_at) + STRAY_S
        asked_at = self._asked_at.get(stray.address, -1)
        deaf_until = asked_at if 0 < asked_at - talked_at < TI_S else talked_at  # an include straight after its item
        return talked_at > since and (not has_label or now - deaf_until < AFTER_ITEM_S)

    # What was acknowledged was delivered

    def message(self, request):
        recipient = self.world.radios.get(request.to)
        before = list(recipient.inbox) if recipient else []

        def check(request):
            if request.outcome != "accepted":
                return
            self.counts["messages"] += 1
            if recipient is None:
                if missed := self._missed_by.pop(request.sender, "all"):
                    self._break("delivery", f"{request.word} was acknowledged, and {missed} could not hear it")
                return
            fresh = [each for each in recipient.inbox if not any(each is old for old in before)]
            got = [(each.status, _content(each.codewords)) for each in fresh if each.sender == request.sender]
            wanted = [
                (getattr(request.word, "status", None), _content(data)) for data in request.segments or [request.data]
            ]
            remaining = iter(got)
            if not all(each in remaining for each in wanted):
                self._break("delivery", f"{request.word} was acknowledged, and {recipient} got {got}")

        request.on_done.append(check)

    def _note_group_text(self, head):
        def is_away(radio):
            if not (radio.in_call and radio.current_call.gtc.address1 == head.address1):
                return False
            call, joined_at = self._sent_to[radio]
            return call in self._calls or not self._faded_since(radio, self._ended_at.get(call, joined_at) - 0.5)

        self._missed_by[head.address2] = list(filter(is_away, self.world.members[head.address1]))

    # An emergency connects once its party can hear, and nothing else ends it

    def emergency(self, radio, party):
        request = radio.emergency(party)
        if not request.done:
            self.emergencies.append(Emergency(radio, party, request))
            self._waiting.append(self.emergencies[-1])

    def _still_waits(self, emergency):
        radio, party, request = emergency.radio, emergency.party, emergency.request
        individual = party in self.radios
        on_channel = request.outcome == "connected" and radio.in_call and radio.channel == request.channel
        if on_channel and (not individual or party.channel == request.channel):
            emergency.connected_s = self.world.now - request.asked_at
            return False
        if request.done and not on_channel:
            gave_up = (emergency.unheard or emergency.lapsed) and request.outcome in ("no_access", "timed_out")
            if (
                request.outcome not in ("connected", "cancelled")
                and not gave_up
                and emergency.clear_s > EMERGENCY_S / 2
            ):
                self._break("emergency", f"the emergency of {radio} to {party} ended as {request.outcome}")
            return False
        waited_s = self.world.now - request.asked_at
        emergency.lapsed |= radio.in_call and request.outcome is None and waited_s > TW_S - RETURN_S
        faded = not radio.in_range or (individual and not party.in_range)
        hindered = self._is_hindered(emergency, individual)
        emergency.hindered |= hindered
        emergency.clear_s = 0 if faded or hindered else emergency.clear_s + TICK_S
        if emergency.clear_s > EMERGENCY_S:
            self._break("emergency", f"the emergency of {radio} to {party} is still waiting")
            return False
        return True

    def _is_hindered(self, emergency, individual):
        world, radio, party = self.world, emergency.radio, emergency.party
        traffic = [number for number, each in world.transmitters.items() if each.mode != "control"]
        lent = len(traffic) == len(world.transmitters)  # there is no control channel to hear it, or to fetch its party
        emergency.unheard |= lent
        if lent or radio.control.requester.cancelling or (emergency.unheard and not emergency.request.acknowledged):
            return True
        if world.settings.control.frame_length and not emergency.request.acknowledged:
            return True  # frames of a fixed length cannot adapt to the radios that it collides with
        if any(call.emergency and call.sender != radio.address for call in self._calls.values()):
            return True
        talked_on = {other.channel for other in self.radios if other.talking}
        if world.control_channel in talked_on:
            emergency.unheard = True  # a radio that missed CLEAR on a lent control channel drowns every request
            return True
        if (individual and party.channel in talked_on) or (traffic and talked_on.issuperset(traffic)):
            return True
        if radio.in_call and emergency.request.outcome is None:
            return True  # it was called away while it waited
        if world.settings.emergency.preempt:
            return False
        engaged = party.in_call or party.address in self._engaged() if individual else party in self._engaged()
        return engaged or all(self._call_on.get(number) or number in talked_on for number in traffic)

    def _engaged(self):
        return {address for call in self._calls for pair in self._parties.get(call, ()) for address in pair}

    def _check_ending(self, event):
        here = [radio for radio in self.radios if radio.address in (event.sender, event.recipient)]
        here = [radio for radio in here if not (radio.in_call and _only_listens(radio))]
        if event.setup_s is None:
            justified = event.outcome in ("cancelled", "unavailable", "failed")  # judged by `_still_waits`
        elif event.outcome == "preempted":  # only by its own caller's next emergency
            justified = any(call.emergency and call.sender == event.sender for call in self._calls.values())
        elif event.outcome == "inactivity":
            justified = not any(radio.in_call and self._sent_to[radio][0] == event.call for radio in here)
        elif event.outcome == "time_limit":
            handed_over = event.call in self._included
            justified = handed_over or event.duration_s >= self.world.settings.emergency.time_limit_s - TICK_S
        else:
            justified = event.outcome in ("completed", "cancelled")
        if not justified:
            self._break("emergency", f"emergency {event.call} of {event.sender} ended as {event.outcome}")

    # Every channel and radio is free in the end

    def finish(self, within_s):
        world = self.world
        if not world.run(within_s, lambda: world.core.at_rest and all(radio.idle for radio in self.radios)):
            self._break("rest", f"{[radio for radio in self.radios if not radio.idle]} and {self._calls} are left")
        for complaint in world.referee.violations:
            self._break("standard", complaint)


def _only_listens(radio):
    """It was called as a member of a group. So is the caller of an emergency that has left it and been fetched back."""
    gtc = radio.current_call.gtc
    return radio.address not in (gtc.address1, gtc.address2)


def _content(codewords):
    return [word.parameters for word in codewords]
