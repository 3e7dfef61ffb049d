"""Reads a site file and its subscriber files, and reports all their faults in one go."""

import gc
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError, create_model

from tsc.model.directory import Directory
from tsc.model.fields import Section
from tsc.model.trunking import MAX_CHANNELS, ChannelPlan
from tsc.settings.clashes.site import channel_clashes, site_clashes
from tsc.settings.problems import MAX_PROBLEMS, Problem, SettingsError
from tsc.settings.reading.document import Document, anchored
from tsc.settings.reading.lists.files import read_sheets
from tsc.settings.reading.lists.sheet import Sheet
from tsc.settings.reading.references import match_names
from tsc.settings.reading.roster import Origin, Roster
from tsc.settings.sections.destinations import by_address
from tsc.settings.sections.rights import RightsSettings
from tsc.settings.sections.subscribers import Fleet, Group, Unit, expanded
from tsc.settings.site_file import Site, SiteFile
from tsc.settings.text import read_text, remembering

__all__ = ["SettingsError", "load_site", "parse_site"]

_LISTINGS = {"fleets": dict, "units": list, "groups": list}


def load_site(path: Path | str, copies: Mapping[Path, bytes] | None = None) -> Site:
    """`copies` take the place of the files that they name. Raises `SettingsError`."""
    path, read = Path(path), dict(copies or {})
    warnings: list[Problem] = []
    with remembering(read):
        site = parse_site(read_text(path, warnings=warnings), path.parent, str(path))
    own = path.absolute(), *(listing.file for listing in site.settings.subscriber_files)
    files = {file: read[file] for file in own if file in read}
    return replace(site, path=path.absolute(), warnings=(*warnings, *site.warnings), files=files)


def parse_site(text: str, folder: Path | str = ".", file: str = "site.yaml") -> Site:
    """Relative paths start at `folder`, and messages call the text `file`. Raises `SettingsError`."""
    collecting = gc.isenabled()
    gc.disable()  # a large file makes millions of objects and no cycles; looking for some would double the time
    try:
        return _parse(Document(text, file, SiteFile), Path(folder).absolute())
    finally:
        if collecting:
            gc.enable()


def _parse(document: Document, folder: Path) -> Site:
    match_names(document.data)
    # Subscribers are validated one at a time, so that the others are still checked when one is bad.
    data = {key: value for key, value in document.data.items() if not isinstance(value, _LISTINGS.get(key, ()))}
    settings, broken = document.validate(SiteFile, data), set[str]()
    if settings is None:
        settings, broken = _valid_sections(data)
    settings = anchored(settings, folder)
    assert settings is not None
    for name in broken:
        vars(settings).pop(name, None)
    site = Site(settings, _directory(document, settings, broken))
    warnings: list[Problem] = []
    for clash in (*channel_clashes(*_channel_plans(data), document.line), *site_clashes(site, broken)):
        if not clash.warning:
            document.report(clash.location, clash.text)
        elif len(warnings) < MAX_PROBLEMS:
            warnings.append(document.problem(clash.location, clash.text))
    if document.problems:
        raise SettingsError(document.problems)
    warnings += document.warnings[:MAX_PROBLEMS]
    warnings.sort(key=lambda warning: (warning.file != document.file, warning.file, warning.line or 0))
    return replace(site, warnings=tuple(warnings))


def _valid_sections(data: dict[str, Any]) -> tuple[SiteFile, set[str]]:
    """The sections that are valid by themselves, and the names of the others."""
    sections, broken = {}, set()
    misspelt = not data.keys() <= SiteFile.model_fields.keys()  # then an absent section may be meant to be there
    for name, field in SiteFile.model_fields.items():
        if name in data:
            alone: Any = {name: (field.annotation, field)}
            try:
                sections[name] = getattr(create_model(name, __base__=Section, **alone)(**{name: data[name]}), name)
            except ValidationError:
                broken.add(name)
        elif field.is_required() or (misspelt and field.default is None):
            broken.add(name)
    return SiteFile.model_construct(**sections), broken


def _channel_plans(data: dict[str, Any]) -> tuple[dict[int, ChannelPlan], bool]:
    """The number and role of each channel that has both, whatever its wiring; and whether one must be control."""
    channels = data["channels"][:MAX_CHANNELS] if isinstance(data.get("channels"), list) else []
    plans = {}
    for index, channel in enumerate(channels):
        try:
            plans[index] = ChannelPlan(number=channel["number"], role=channel["role"])
        except (ValidationError, KeyError, TypeError):
            continue
    return plans, len(plans) == len(channels) and data.get("remote_receiver") is None


def _directory(document: Document, settings: SiteFile, broken: set[str]) -> Directory:
    roster = Roster(RightsSettings() if "guests" in broken else settings.guests)
    roster.every_fleet_known = not broken & {"fleets", "subscriber_files"}
    sheets = []
    for index, listing in enumerate([] if "subscriber_files" in broken else settings.subscriber_files):
        try:
            sheets += read_sheets(listing, document.warnings)
        except SettingsError as error:
            roster.every_fleet_known = False
            for problem in error.problems:
                whole_file = document.problem(("subscriber_files", index), f"{problem.file} {problem.text}")
                document.problems.append(problem if problem.line else whole_file)
    own = list(_fleets(document))
    names = {name.casefold() for name in itertools.chain((name for name, *_ in own), *map(Sheet.fleet_names, sheets))}
    for name, fleet, origin in itertools.chain(own, *(sheet.fleets(names) for sheet in sheets)):
        roster.add_fleet(name, fleet, origin)
    for entry, origin in itertools.chain(_entries(document), *(sheet.entries(names) for sheet in sheets)):
        roster.add(entry, origin)
        if roster.too_many_problems:
            break
    document.warnings += [warning for sheet in sheets for warning in sheet.warnings]
    directory = roster.finish(Origin(document, ("guests",)))
    document.problems += roster.problems + [problem for sheet in sheets for problem in sheet.problems]
    return replace(directory, destinations=by_address([] if "destinations" in broken else settings.destinations))


def _fleets(document: Document) -> Iterator[tuple[str, Fleet, Origin]]:
    fleets = document.data.get("fleets")
    for name, data in fleets.items() if isinstance(fleets, dict) else ():
        location = ("fleets", name)
        if not (0 < len(name) <= 100 and name.isprintable()):
            document.report(location, "a fleet's name is one line of up to 100 characters")
        fleet = document.validate(Fleet, {} if data is None else data, location)
        yield name, fleet or Fleet(), Origin(document, location)


def _entries(document: Document) -> Iterator[tuple[Unit | Group, Origin]]:
    for key, model in (("units", Unit), ("groups", Group)):
        entries = document.data.get(key)
        for index, data in enumerate(entries if isinstance(entries, list) else ()):
            if len(document.problems) > MAX_PROBLEMS:
                return
            entry = document.validate(model, expanded(data, "address"), (key, index))
            if isinstance(entry, Unit | Group):
                yield entry, Origin(document, (key, index))
