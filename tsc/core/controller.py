"""The only way into the core. Whatever drives it calls these methods, from one thread at a time."""

from collections.abc import Callable
from dataclasses import replace

from codec.decode import decode
from codec.dialling import Party
from codec.framing import SLOT_SECONDS, Link
from codec.messages import MAINT, RQS, RQX
from radio_io.sounds import Activity, Sound
from tsc.core.data_port import DataPort
from tsc.core.site import Site
from tsc.model.commands import Command
from tsc.model.directory import Directory
from tsc.model.events import Carrier, Event
from tsc.model.orders import Order, Slot, SlotReport
from tsc.model.saved import SavedState
from tsc.model.trunking import TrunkingSettings
from tsc.model.vocabulary import Outcome, Severity

_SHUTDOWN_S = 0.5  # time to send CLEAR, and to answer the radios that are waiting


class Controller:
    """One site. After any call, `take_orders` says what to send and `take_events` what happened.

    With `durable`, no ACK or result goes out before `confirm_stored` covers it. With `strict`, a bug in a procedure
    is raised; otherwise it ends that procedure and raises an alarm. The same inputs always give the same output.
    """

    def __init__(
        self,
        settings: TrunkingSettings,
        directory: Directory,
        *,
        run_id: str = "run",
        durable: bool = False,
        strict: bool = False,
    ) -> None:
        self._site = Site(settings, directory, run_id, durable, strict)
        self._started = False
        self._stops_at: float | None = None

    def _do(self, action: Callable[[], object]) -> None:
        self._site.clock.soon(action)
        self._site.clock.run()

    @property
    def on_slot(self) -> Callable[[SlotReport], None] | None:
        """Called with each slot once it has been heard."""
        return self._site.scheduler.returns.on_slot

    @on_slot.setter
    def on_slot(self, listener: Callable[[SlotReport], None] | None) -> None:
        self._site.scheduler.returns.on_slot = listener

    # Time

    def advance(self, now: float) -> None:
        """Move to `now`, in seconds of air time from 0. Call it every slot or oftener; the first starts the site."""
        site = self._site
        site.clock.advance(now)
        if not self._started:
            self._started = True
            site.start()
        site.clock.run()

    def set_time_of_week(self, minute: int) -> None:
        """The local time in minutes since Monday 00:00, for rights that depend on it."""
        self._site.subscribers.minute_of_week = minute

    # The control channel

    def set_lag(self, slots: int) -> None:
        """Return slot k is closed just before forward slot k + 1 + `slots` is chosen. WT follows from it."""
        self._site.scheduler.lag = slots

    def next_slot(self, send: Callable[[Slot], bool] | None = None) -> Slot:
        """Choose what to send next. Call it as late as possible, and only while a channel is in `Mode.CONTROL`.

        Slot numbers run on without a gap, also when control moves; return slots still open then are closed here.
        If `send` is given the slot and finds that it comes too late, the result is `filler`, and the message waits.
        """
        site = self._site
        slot = site.scheduler.next_slot(send)
        if site.scheduler.access.interference.jammed:
            site.alarms.raise_("jamming", "", Severity.FAULT, "something is transmitting on the return control channel")
        else:
            site.alarms.clear("jamming")
        site.clock.run()
        return slot

    def begin_turn(self, slots: int) -> None:
        """On a time-shared control channel, call it at each start-up sequence, and then take exactly so many slots."""
        self._do(lambda: self._site.scheduler.begin_turn(slots))

    @property
    def filler(self) -> Slot:
        """A slot that is harmless at any time between messages, for hardware to send while the computer stalls."""
        return self._site.scheduler.filler

    def missed_slot(self) -> Slot:
        """In place of `next_slot`, for one that has gone out already: the `rest` of the last, or else `filler`."""
        slot = self._site.scheduler.next_slot(missed=True)
        self._site.clock.run()
        return slot

    def hear_control(self, slot: int, codeword: int, quality_db: float | None = None) -> None:
        """A valid codeword from the return control channel, as soon as it is decoded.

        It belongs to the slot in which it ends, counting each slot from bit 36 to bit 36.
        """
        site, control = self._site, self._site.channels.control

        def hear() -> None:
            assert control
            site.contacts.hear_anything()
            site.traffic_watch.hear(control)
            if word := site.scheduler.returns.hear(slot, codeword, quality_db):
                site.admitting.hear(word, slot, quality_db)

        if control:
            self._do(hear)

    def close_slot(self, slot: int, activity: Activity) -> None:
        """Nothing more will be heard in this return slot."""
        self._do(lambda: self._site.scheduler.returns.close(slot, activity))

    def pause_control(self, seconds: float) -> None:
        """When the frame has ended, put the control channel in `Mode.TRAFFIC` for a while, as for Morse."""
        self._do(lambda: self._site.clock.spawn_aside(self._site.control_channel.pause_control(seconds)))

    # The other channels

    def data_port(self, channel: int) -> DataPort:
        """For a channel in `Mode.DATA`."""
        return DataPort(self._site.data_calls.slots(channel))

    def hear_traffic(self, channel: int, codeword: int, quality_db: float | None = None) -> None:
        """A valid codeword that followed SYNT."""
        site, heard_on, word = self._site, self._site.channels.all[channel], decode(codeword, Link.RETURN)

        def hear() -> None:
            site.traffic_watch.hear(heard_on)
            if heard_on.link.take(codeword, word):
                return
            call = site.channels.calls.get(heard_on)
            if isinstance(word, MAINT) and call and call.connected:
                site.maintaining.hear_maint(call, heard_on, word)
            elif isinstance(word, MAINT):
                site.maintaining.hear_straggler(heard_on, word)
            elif isinstance(word, RQS | RQX) and word.address2.is_user and call and heard_on.keyed:
                site.including.hear(call, heard_on.link, word)

        self._do(hear)

    def hear_sound(self, channel: int, sound: Sound) -> None:
        """What a channel's receiver gives has changed. Each starts as `Sound.QUIET`."""
        site, heard_on = self._site, self._site.channels.all[channel]
        heard_on.sound = sound
        if (call := site.channels.calls.get(heard_on)) and call.connected:
            if sound is Sound.VOICE and not heard_on.blocked:
                site.traffic_watch.hear(heard_on)
            self._do(lambda: site.maintaining.hear_sound(call, heard_on))
        elif site.scheduler.fall_back and not heard_on.clearing:
            self._do(lambda: site.fall_back.repeat_plainly(heard_on))
        else:
            self._do(lambda: site.clearing.hear_idle(heard_on))

    def hear_carrier(self, carrier: Carrier) -> None:
        """It decides nothing. In a group call a radio may sign with the group's address, which names nobody."""
        unnamed = carrier.radio is not None and self._site.subscribers.is_group(carrier.radio)
        self._site.journal.report(replace(carrier, radio=None) if unnamed else carrier)

    def hold_channel(self, channel: int, seconds: float) -> bool:
        """Put a free channel in `Mode.TRAFFIC` for a while, as for Morse. False when it is not free."""
        channels = self._site.channels
        held = channels.all[channel]
        if free := held.free and not held.keyed and held is not channels.control:
            self._do(lambda: channels.hold(held, seconds))
        return free

    def set_occupied(self, channel: int, occupied: bool) -> None:
        """While someone else is on a channel, no new call gets it."""
        self._site.traffic_watch.set_occupied(self._site.channels.all[channel], occupied)
        self._do(self._site.control_channel.update)

    def set_fault(self, channel: int, reason: str | None) -> None:
        """A channel has failed, or with None, works again. This raises and clears its alarm."""
        site, failed = self._site, self._site.channels.all[channel]
        failed.fault = reason
        if reason is None:
            site.alarms.clear("channel_fault", str(channel))
        else:
            site.alarms.raise_("channel_fault", str(channel), Severity.FAULT, f"channel {channel}: {reason}")
        if site.scheduler.fall_back:
            self._do(lambda: site.fall_back.repeat_plainly(failed))
        self._do(site.control_channel.update)

    # The rest of the daemon

    def command(self, command: Command) -> None:
        self._do(lambda: self._site.operator.command(command))

    def add_router(self, router: Callable[[Party], str | None]) -> None:
        self._site.subscribers.routers.append(router)

    def restore(self, saved: SavedState) -> None:
        """Take over what an earlier run left, without undoing anything that has happened in this run."""
        site = self._site
        site.subscribers.registered = dict.fromkeys(saved.registered) | site.subscribers.registered
        reasons = {radio: saved.bar_reasons.get(radio, "") for radio in sorted(saved.barred)}
        site.subscribers.barred = reasons | site.subscribers.barred
        for radio in saved.registered:
            site.subscribers.note_if_barred(radio)
        site.diversions.restore(saved.diversions)
        site.alarms.restore(saved.alarms)
        site.holding.restore(saved.held)
        self._do(lambda: site.overrides.restore(saved.overrides, on_air=self._started))

    def reconfigure(self, settings: TrunkingSettings, directory: Directory) -> None:
        """Take new subscribers, rights and timers. The channels, system code and sync must be the same."""
        self._do(lambda: self._site.reconfigure(settings, directory))

    def confirm_stored(self, sequence: int) -> None:
        self._do(lambda: self._site.journal.confirm(sequence))

    @property
    def storing(self) -> bool:
        """Whether a durable event has not been confirmed yet."""
        return self._site.journal.storing

    def shut_down(self) -> None:
        """End every call. Keep driving the core until `stopped`, which takes half a second and the latency."""
        site = self._site
        if not site.policy.stopping:
            site.policy.stopping = True
            self._stops_at = site.clock.now + _SHUTDOWN_S + site.scheduler.lag * SLOT_SECONDS
            site.control_channel.stop_inviting()
            self._do(lambda: site.clearing.end_all(Outcome.SHUTDOWN))
            self._do(lambda: site.delivering.end_all(Outcome.SHUTDOWN))

    @property
    def stopped(self) -> bool:
        return self._stops_at is not None and self._site.clock.now >= self._stops_at

    @property
    def at_rest(self) -> bool:
        """Whether no call, transaction, claim or message is left."""
        site, calls = self._site, self._site.calls
        left_over = (
            *(calls.all, calls.engaged, calls.alerted, site.queue.places, site.requests.every(), site.deliveries),
            *(channel.call_id or channel.held or channel.clearing for channel in site.channels.all.values()),
            *(site.clock.busy_aside, site.data_calls.all),
        )
        return not any(left_over) and site.scheduler.idle

    def take_orders(self) -> list[Order]:
        journal = self._site.journal
        orders, journal.orders = journal.orders, []
        return orders

    def take_events(self) -> list[tuple[int, Event]]:
        """The new events, each with its sequence number."""
        journal = self._site.journal
        events, journal.events = journal.events, []
        return events
