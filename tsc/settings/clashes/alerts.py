"""Clashes between a recipient of alerts and the rest of the site. Locations start at that recipient."""

from collections.abc import Iterator
from importlib.util import find_spec

from radio_io.system.extras import how_to_install
from tsc.settings.problems import Clash, quoted, suggestion
from tsc.settings.sections.alerts import Recipient
from tsc.settings.site_file import Site


def recipient_clashes(recipient: Recipient, site: Site) -> Iterator[Clash]:
    if find_spec("apprise") is None:
        yield Clash((), f"nothing can be sent without Apprise; {how_to_install('alerts')}", warning=True)
    fleets = site.directory.fleets
    known = set(map(str.casefold, fleets))
    for index, fleet in enumerate(recipient.fleets or ()):
        if fleet.casefold() not in known:
            yield Clash(
                ("fleets", index), f"there is no fleet {quoted(fleet)}; {suggestion(fleet, fleets)}", warning=True
            )
    web, mqtt = site.settings.web, site.settings.mqtt
    if (recipient.after_s or recipient.repeat_s) and not (web or (mqtt and mqtt.commands)):
        text = "nobody could acknowledge an alarm to stop these messages; add a `web` section, or mqtt.commands"
        yield Clash(("repeat_s" if recipient.repeat_s else "after_s",), text, warning=True)
