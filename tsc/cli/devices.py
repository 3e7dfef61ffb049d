"""`mpt-tsc devices`"""

import dataclasses
import json

import click

from radio_io import inventory


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
def command(as_json: bool) -> None:
    """List the sound cards, SDRs, serial ports and GPIO, with the settings that choose each. It keys nothing."""
    sections = {
        "sound_cards": ("Sound cards", inventory.sound_cards()),
        "sdrs": ("SDRs", inventory.sdrs()),
        "cm108": ("CM108 pins", inventory.cm108_chips()),
        "serial_ports": ("Serial ports", inventory.serial_ports()),
        "gpio": ("GPIO chips", inventory.gpio_chips()),
    }
    if as_json:
        listed = {key: [dataclasses.asdict(each) for each in found] for key, (_, found) in sections.items()}
        click.echo(json.dumps(listed, indent=2))
        return
    for title, found in sections.values():
        click.secho(title, bold=True)
        for device in found:
            click.echo(f"  {device.name}{f': {device.detail}' if device.detail else ''}")
            if device.settings:
                click.echo(
                    f"      {{{', '.join(f'{key}: {json.dumps(value)}' for key, value in device.settings.items())}}}"
                )
            for name, takes in device.mixer.items():
                click.echo(f"      mixer control {json.dumps(name)}: {takes}")
            if device.problem:
                click.secho(f"      ! {device.problem}", fg="yellow")
        if not found:
            click.echo("  none")
