import re
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support.programs import require
from tsc.cli import main
from tsc.settings.loader import load_site

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "deploy/mpt-tsc.service"


def analyze(*arguments):
    return subprocess.run([require("systemd-analyze", "systemd"), *arguments], capture_output=True, text=True)


def test_systemd_accepts_the_unit(tmp_path):
    installed = tmp_path / UNIT.name
    installed.write_text(re.sub(r"(?m)^(Exec\w+=-?)mpt-tsc", rf"\1{sys.executable}", UNIT.read_text()))
    result = analyze("verify", "--recursive-errors=no", installed)
    assert result.returncode == 0, result.stderr


def test_the_exposure_is_at_most_three():
    result = analyze("security", "--offline=true", "--threshold=30", UNIT)
    assert result.returncode == 0, result.stdout


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    members = [line.strip() for line in analyze("syscall-filter", name).stdout.splitlines()[1:]]
    return {call for member in members if member and not member.startswith("#") for call in system_calls(member)}


def test_the_service_may_ask_for_real_time_and_read_the_clocks_error_but_not_set_the_clock():
    allowed = set()
    for refused, names in re.findall(r"(?m)^SystemCallFilter=(~?)(.*)", UNIT.read_text()):
        calls = {call for name in names.split() for call in system_calls(name)}
        allowed = allowed - calls if refused else allowed | calls
    assert {"sched_setscheduler", "adjtimex", "clock_adjtime"} <= allowed
    assert not {"clock_settime", "settimeofday"} & allowed
    assert not re.search("(?m)^ProtectClock", UNIT.read_text())
    assert "\nCapabilityBoundingSet=\n" in UNIT.read_text()


def test_unkey_does_not_load_the_controller_while_a_transmitter_may_be_on():
    probe = "import sys, tsc.cli.unkey; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], cwd=ROOT, text=True).split()
    assert "tsc.cli.unkey" in loaded
    assert not {"tsc.core.controller", "tsc.runtime.station"} & set(loaded)


def test_the_unit_names_only_commands_and_groups_that_exist(tmp_path):
    commands = re.findall(r"(?m)^Exec\w+=-?mpt-tsc (\w+)(.*)", UNIT.read_text())
    assert [name for name, _ in commands] == ["run", "reload", "unkey"]
    for name, arguments in commands:
        main.get_command(None, name).make_context(name, arguments.split())
    (tmp_path / "etc").mkdir()
    users = [require("systemd-sysusers", "systemd"), f"--root={tmp_path}", "--dry-run", "-"]
    made = subprocess.run(users, input=(ROOT / "deploy/mpt-tsc.sysusers").read_text(), capture_output=True, text=True)
    assert "user 'mpt-tsc'" in made.stderr
    assert "group 'gpio'" in made.stderr and "group 'plugdev'" in made.stderr
    # An upgrade by hand may bring only the unit, and then a new group in it would keep the site off the air.
    assert re.findall("(?m)^SupplementaryGroups=(.*)", UNIT.read_text()) == ["audio dialout gpio"]


def test_the_compose_file_its_site_and_the_image_agree():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    settings = load_site(ROOT / "deploy/site/site.yaml").settings
    assert services[settings.mqtt.host]["ports"][0].endswith(f":{settings.mqtt.broker_port}")
    assert services["tsc"]["ports"][0].endswith(f":{settings.web.port}")
    assert f"state:{settings.site.state_dir}" in services["tsc"]["volumes"]
    assert f"VOLUME {settings.site.state_dir}\n" in (ROOT / "Dockerfile").read_text()


def test_the_manual_reloads_a_container_without_cancelling_its_restart_policy():
    commands = re.findall(r"^docker .*", (ROOT / "docs/deployment.md").read_text(), re.M)
    assert [line.split()[2] for line in commands if "HUP" in line or "reload" in line] == ["exec"]
