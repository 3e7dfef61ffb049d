"""The project, installed as a user would, with its libraries from the package index. `make test-install` runs these."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

from tests.support.manual import ROOT, commands, follow
from tests.support.programs import free_port, require

pytestmark = pytest.mark.install

PYTHON = Path(sysconfig.get_config_var("BINDIR")) / f"python{sysconfig.get_python_version()}"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not re.match("PYTHON|VIRTUAL_ENV|MPT_|MAKE", name)}
ENVIRONMENT |= {"PATH": os.defpath, "PIP_NO_COMPILE": "false"}  # pip reads that as: do not compile

SITE = """
site: {name: hill, system_code: 0x3201, access: open}
interfaces: {rack: {backend: pipe}}
channels: [{number: 101, role: control, interface: rack}]
"""
# For each extra: what the site file needs, a command that uses it, and what that prints once the extra is there.
FEATURES = {
    "alerts": ("alerts: {duty: {url: 'nonsense://x'}}", "alert", "does not understand its url"),
    "gpio": ("", "unkey", "no-such-chip"),
    "plot": ("", "simulate storm --set radios=5 --plot storm.png", "Power-up"),
    "sip": ("sip: {host: 127.0.0.1, port: PORT, peers: [127.0.0.1]}", "run", "on the air"),
}


def run(*command, folder, check=True):
    result = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, input="", stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert not (check and result.returncode), result.stdout
    return result.stdout


@pytest.fixture
def project(tmp_path):
    """A copy of the checkout as it stands, without what git ignores."""
    ignored = {".git", *(line.rstrip("/") for line in (ROOT / ".gitignore").read_text().split())}

    def leave_out(parent, names):
        return [name for name in names if {name, f"/{Path(parent, name).relative_to(ROOT)}"} & ignored]

    return shutil.copytree(ROOT, tmp_path / "project", ignore=leave_out)


def install(requirement, project):
    """Into a new virtual environment. The copy of the project is then removed, so nothing can be read from it."""
    home = project.parent
    run(PYTHON, "-m", "venv", "venv", folder=home)
    run(home / "venv/bin/pip", "install", requirement, folder=home)
    shutil.rmtree(project)
    return home / "venv/bin/mpt-tsc"


def check_the_demo(mpt_tsc, folder):
    assert "go to channel" in run(mpt_tsc, "demo", folder=folder)
    assert "GTC" in run(mpt_tsc, "decode", "demo.wav", folder=folder)


def test_the_readme_works_as_written(project, tmp_path):
    require("make", "make")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python3").symlink_to(PYTHON)
    steps = [command for command in commands("README.md") if command.text != "make test"]
    printed = follow(steps, project, ENVIRONMENT | {"PATH": f"{tmp_path}/bin:{os.defpath}"})
    assert "go to channel" in printed["make demo"] and (project / "demo.wav").stat().st_size
    assert "mpt-tsc run" in printed


def test_from_a_git_url_the_demo_runs(project, tmp_path):
    git = require("git", "git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=All"]):
        run(*git, *arguments, folder=project)
    check_the_demo(install(f"git+{project.as_uri()}", project), tmp_path)


def test_from_a_wheel_the_demo_runs_and_each_missing_extra_is_named_with_a_command_that_works(project, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, folder=project)
    mpt_tsc = install(next(tmp_path.glob("*.whl")), project)
    check_the_demo(mpt_tsc, tmp_path)

    def use(extra):
        section, command, _ = FEATURES[extra]
        ptt = f"rack, ptt: {{type: gpio, device: {tmp_path}/no-such-chip, line: 17}}}}" if extra == "gpio" else "rack}"
        (tmp_path / "site.yaml").write_text(SITE.replace("rack}", ptt) + section.replace("PORT", str(free_port())))
        return run(mpt_tsc, *command.split(), folder=tmp_path, check=False)

    complaints = {extra: use(extra) for extra in FEATURES}
    for extra, complaint in complaints.items():
        advice = re.search(rf"install the extra `{extra}` with: (.*)", complaint)
        assert advice and "Traceback" not in complaint, complaint
        run("sh", "-c", advice[1], folder=tmp_path)
        printed = use(extra)
        assert FEATURES[extra][2] in printed and "install the extra" not in printed, printed
    assert (tmp_path / "storm.png").stat().st_size


def test_every_extra_is_tried():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert extras.keys() - {"dev", "docs"} == FEATURES.keys()
