"""`mpt-tsc programming`"""

import json
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import click

from codec.address import Address
from codec.bandplan import BAND_III, megahertz
from codec.numbering import parse_number
from codec.system_code import label_warning, split_system_code
from tsc.cli._site import config_option, site_or_exit
from tsc.model.directory import Directory
from tsc.model.text import escaped
from tsc.settings.sections.hardware import Channel
from tsc.settings.sections.subscribers import parse_span
from tsc.settings.site_file import Site, SiteFile

_SHOWN_UNASKED = 3
_LABEL_WIDTH = 20

Json = dict[str, Any]
Row = tuple[str, str]


@click.command()
@click.argument("radios", nargs=-1)
@config_option
@click.option("--all", "everyone", is_flag=True, help="Show every listed radio.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
def command(radios: tuple[str, ...], config: Path, everyone: bool, as_json: bool) -> None:
    """Print what to enter in a radio's programming software for this site.

    RADIOS are numbers or ranges, as in 20/1001 or 220/2500/200-209. Without any, the first few listed are shown.
    """
    if radios and everyone:
        raise click.UsageError("give either RADIOS or --all")
    site = site_or_exit(config)
    units = site.directory.units
    chosen = list(_asked(radios, site.directory) if radios else islice(units, None if everyone else _SHOWN_UNASKED))
    common, each = _site_facts(site.settings), (_radio_facts(radio, site) for radio in chosen)
    if as_json:
        return click.echo(json.dumps(common | {"radios": list(each)}, indent=2))
    _show(f"Every radio of {site.settings.site.title or site.settings.site.name}", _site_rows(common))
    for facts in each:
        click.echo()
        _show(f"Radio {facts['number'] or facts['address']} {facts['name'] or ''}".strip(), _radio_rows(facts))
    if not chosen:
        click.echo("\nNo radio is listed. `mpt-tsc programming 20/1001` shows one with a number of your choice.")
    elif not radios and len(units) > len(chosen):
        click.echo(f"\nThere are {len(units) - len(chosen):,} more. Give a number or a range, or --all.")
    return None


def _asked(texts: Sequence[str], directory: Directory) -> Iterator[Address]:
    for text in texts:
        try:
            addresses = list(map(Address.from_bits, parse_span(text).bits))
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint="RADIOS") from None
        if group := next((address for address in addresses if address in directory.groups), None):
            raise click.BadParameter(f"{group} is a group, not a radio", param_hint="RADIOS")
        yield from addresses


def _site_facts(settings: SiteFile) -> Json:
    code = settings.site.system_code
    fields = split_system_code(code)
    able = sorted((each for each in settings.channels if each.role != "traffic"), key=lambda each: each.role)
    hunted = [*(each.number for each in able), *(each.channel for each in settings.control.neighbours)]
    return {
        "system_code": code,
        "network": "national" if "net" in fields else "regional",
        **fields,
        "sync": settings.site.sync,
        "control_category": None if label_warning(code) else "A",
        "zone_length": 0,
        "area_length": 9 if "net" in fields else 4,  # all of NDD, so that each site is an area to register in
        "channels": [
            {"channel": each.number, "role": each.role} | _band_iii(each.number) | _stated(each, settings)
            for each in settings.channels
        ],
        "hunt_list": list(dict.fromkeys(hunted)),
        "other_sites": settings.network is not None,
        "register_at_power_up": True,
    }


def _band_iii(channel: int) -> Json:
    with suppress(ValueError):
        found = BAND_III.frequencies(channel)
        return {"band_iii": {"radio_receives_hz": found.downlink_hz, "radio_transmits_hz": found.uplink_hz}}
    return {"band_iii": None}


def _stated(channel: Channel, settings: SiteFile) -> Json:
    """The frequencies, if the site file gives them."""
    with suppress(ValueError):
        if settings.band_plan or channel.tx_hz:
            found = settings.frequencies(channel)
            return {"frequencies": {"radio_receives_hz": found.downlink_hz, "radio_transmits_hz": found.uplink_hz}}
    return {}


def _radio_facts(radio: Address, site: Site) -> Json:
    directory, listed = site.directory, site.directory.units.get(radio)
    unlisted = listed is None and site.settings.site.access == "listed"
    refused = "not listed" if unlisted else "barred" if (listed or directory.guest).rights.barred else None
    groups = [_address_facts(group, directory) for group in directory.groups_of(radio)]
    return _address_facts(radio, directory) | {"refused": refused, "groups": groups}


def _address_facts(address: Address, directory: Directory) -> Json:
    number, subscriber = directory.dialled(address), directory.find(address)
    fleet = parse_number(number)[1] if number else None
    return {
        "address": str(address),
        "prefix": address.prefix,
        "ident": address.ident,
        "name": subscriber.name if subscriber else None,
        "number": number,
        "base_ident": fleet.base_ident if fleet else None,
        "digits": fleet.digits if fleet else None,
    }


def _site_rows(facts: Json) -> Iterator[Row]:
    code, lab, owner = facts["system_code"], facts["lab"], "net" if "net" in facts else "opid"
    yield "System code", f"0x{code:04X}, decimal {code}, binary {code:015b}"
    yield "", f"{facts['network']} network, {owner.upper()} {facts[owner]}, NDD {facts['ndd']}, LAB {lab}"
    yield "Sync sequence", facts["sync"]
    if facts["control_category"]:
        yield "Control category", f"{facts['control_category']}, or any other: LAB {lab} admits them all"
    else:
        yield "Control category", f"one that LAB {lab} admits, by the radio's manual. {label_warning(code)}"
    yield "Zone length", f"{facts['zone_length']} bits"
    yield "Area length", f"{facts['area_length']} bits. If the radio has a list of areas, this site is {facts['ndd']}"
    yield from _plan_rows(facts["channels"])
    others = ", and the control channels of your other sites" * facts["other_sites"]
    yield "Hunt list", ", ".join(map(str, facts["hunt_list"])) + others
    yield "Registration", "on, and also at power-up"


def _plan_rows(channels: list[Json]) -> Iterator[Row]:
    yield "Channel plan", "any that puts these numbers on your frequencies"
    blocks = [block for block in BAND_III.blocks if any(each["channel"] in block.channels for each in channels)]
    in_band = all(each["band_iii"] and "frequencies" not in each for each in channels)
    for block in blocks if in_band else ():
        first = block.frequencies(block.channels[0])
        ends = f"receives {megahertz(first.downlink_hz)} MHz and transmits {megahertz(first.uplink_hz)} MHz"
        yield (
            "",
            f"In Band III, the steps are {block.step_hz / 1000:g} kHz, and on channel {first.channel} a radio {ends}",
        )
    for each in channels:
        text = each["role"]
        if "frequencies" in each:
            text += "; receive {} and transmit {}".format(*map(megahertz, each["frequencies"].values()))
        elif in_band:
            receives, transmits = map(megahertz, each["band_iii"].values())
            text += f"; in Band III, receive {receives} and transmit {transmits}"
        yield f"  Channel {each['channel']}", text


def _radio_rows(facts: Json) -> Iterator[Row]:
    yield "Own number", _number_text(facts)
    for index, group in enumerate(facts["groups"]):
        yield (
            "" if index else "Groups",
            f"{group['name']}: {_number_text(group)}" if group["name"] else _number_text(group),
        )
    if not facts["groups"]:
        yield "Groups", "none"
    if facts["refused"]:
        yield "Take care", f"the site will refuse this radio: it is {facts['refused']}"


def _number_text(facts: Json) -> str:
    plain = f"prefix {facts['prefix']}, ident {facts['ident']}"
    if not facts["number"]:
        return plain
    return f"{facts['number']}, which is {plain}; base ident {facts['base_ident']}, {facts['digits']}-digit numbers"


def _show(heading: str, rows: Iterator[Row]) -> None:
    click.secho(escaped(heading), bold=True)
    width = max(shutil.get_terminal_size((120, 24)).columns, 2 * _LABEL_WIDTH)
    for label, text in rows:
        wrapper = textwrap.TextWrapper(width, f"  {label}".ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH)
        click.echo(wrapper.fill(escaped(text)))
