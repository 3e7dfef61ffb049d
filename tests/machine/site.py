"""What an installer and four radios do with the site in the guest. `guest/bench.py` shows its wiring."""

import json

SITE_FILE = "/etc/mpt-tsc/site.yaml"
RADIOS = [1, 2, 3, 4]
PACKAGE = "/bench/mpt-tsc.deb"
# Python would take seconds to start in the guest, so the shell asks the dashboard.
_STATE = r"""bash -c 'exec 3<>/dev/tcp/127.0.0.1/8327
printf "GET /api/state HTTP/1.0\r\nHost: 127.0.0.1\r\nAuthorization: Bearer $(</var/lib/mpt-tsc/web-token)\r\n\r\n" >&3
cat <&3'"""


class Site:
    def __init__(self, guest):
        self.guest = guest
        self.began = guest.state().wall_clock

    def plug_in(self):
        for name in ("card", "serial"):
            if name not in self.guest.state().plugged:
                self.guest.bench("plug", name)

    def switch_on_radios(self):
        self.guest.bench("switch_on", "/bench/site.yaml", len(RADIOS), RADIOS[0])

    def wait_for_service(self):
        """Until every radio is idle on a control channel that is on the air, and no other channel is keyed."""
        heard = self.guest.state().codewords
        return self.guest.until(lambda now: now.codewords > heard + 4 and now.idle == RADIOS and now.keyed == [101])

    def call(self, caller, called):
        """Returns the call's channel."""
        self.guest.bench("call", caller, called)
        assert self.guest.until(lambda now: now.outcome).outcome == "connected", self.guest.bench("chart")
        now = self.guest.until(lambda now: {str(caller), str(called)} <= now.in_call.keys())
        return now.in_call[str(caller)]

    def key_every_transmitter(self):
        self.call(1, 2), self.call(3, 4)
        return self.guest.until(lambda now: now.keyed == [101, 102, 103])

    def hang_up(self):
        for radio in self.guest.state().in_call:
            self.guest.bench("press", int(radio), "hang_up")

    def unit(self, name):
        return self.guest.run(f"systemctl show --value --property={name} mpt-tsc")

    def api_state(self):
        return json.loads(self.guest.run(_STATE).partition("\r\n\r\n")[2])

    def alarms(self):
        return "\n".join(f"{alarm['name']}: {alarm['text']}" for alarm in self.api_state()["alarms"])

    def log(self):
        """The unit's journal since this test began."""
        return self.guest.run(f"journalctl --boot --unit=mpt-tsc --output=cat --since=@{self.began:.3f}")

    def wait_for_log(self, text):
        self.guest.until(lambda _: text in self.log(), every_s=0.5)

    def recorded_calls(self):
        return json.loads(self.guest.run("mpt-tsc records --format json"))
