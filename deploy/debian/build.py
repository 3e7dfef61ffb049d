"""Builds the Debian package, with the Python libraries of pyproject.toml inside it.

Debian's own versions of them are too old, and a site may have no network to fetch them from. Only wheels are used, so
nothing is compiled and any computer can build for any architecture. Run it with the system's Python, as `make deb`
does: the package is for that version.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from string import Template
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = ",".join(name for name in PROJECT["optional-dependencies"] if name not in ("dev", "docs"))
HOME = "usr/lib/mpt-tsc"
MACHINES = {"amd64": "x86_64", "arm64": "aarch64"}
FILES = {
    "deploy/mpt-tsc.service": "lib/systemd/system/mpt-tsc.service",
    "deploy/mpt-tsc.sysusers": "usr/lib/sysusers.d/mpt-tsc.conf",
    "deploy/70-mpt-tsc.rules": "lib/udev/rules.d/70-mpt-tsc.rules",
}
MANUAL = ("README.md", "docs/*.md", "docs/images/*", "config/*.*", "deploy/mosquitto.acl", "deploy/prometheus-*.yaml")
PROGRAMS = {"mpt-tsc": "usr/bin", "postinst": "DEBIAN", "prerm": "DEBIAN", "postrm": "DEBIAN"}


class Target(NamedTuple):
    architecture: str
    python_minor: int
    glibc_minor: int

    @property
    def pip_options(self) -> list[str]:
        tags = ["manylinux1", "manylinux2010", "manylinux2014"]
        tags += [f"manylinux_2_{minor}" for minor in range(5, self.glibc_minor + 1)]
        platforms = [f"--platform={tag}_{MACHINES[self.architecture]}" for tag in reversed(tags)]
        return ["--only-binary=:all:", f"--python-version=3.{self.python_minor}", *platforms]


RASPBERRY_PI_OS = {"Bookworm": Target("arm64", 11, 36), "Trixie": Target("arm64", 13, 41)}


def run(failure: str, *command: str | Path) -> None:
    if subprocess.run(command).returncode:
        sys.exit(failure)


class Pip:
    """A pip of its own, and the project as a wheel."""

    def __init__(self, scratch: Path, extras: str) -> None:
        run("pip is missing: apt install python3-venv", sys.executable, "-m", "venv", scratch / "pip")
        self._pip: list[str | Path] = [scratch / "pip/bin/pip", "--quiet", "--disable-pip-version-check"]
        run("the project's wheel was not built", *self._pip, "wheel", "--no-deps", f"--wheel-dir={scratch}", ROOT)
        self._wanted = f"{next(scratch.glob('*.whl'))}[{extras}]"

    def install(self, target: Target, folder: Path, *options: str) -> None:
        failure = (
            f"pip could not get a wheel of every library for {target.architecture}, Python 3.{target.python_minor}"
        )
        options = ("--no-compile", "--root-user-action=ignore", f"--target={folder}", *target.pip_options, *options)
        run(failure, *self._pip, "install", *options, self._wanted)


def add_python(tree: Path, target: Target, pip: Pip) -> None:
    """A virtual environment. Behind its own libraries it sees Debian's, for those that only apt has."""
    libraries = f"{HOME}/lib/python3.{target.python_minor}/site-packages"
    pip.install(target, tree / libraries)
    shutil.rmtree(tree / libraries / "bin")
    for unused in [*(tree / libraries).glob("*/**/tests"), *(tree / libraries).glob("*/direct_url.json")]:
        shutil.rmtree(unused) if unused.is_dir() else unused.unlink(missing_ok=True)
    # The service cannot write bytecode, and without it every start would compile it all again.
    compiling = ["-m", "compileall", "-q", "-j0", "-s", str(tree), "-p", "/", str(tree / libraries)]
    run("a library has a syntax error", sys.executable, *compiling)
    (tree / HOME / "pyvenv.cfg").write_text("home = /usr/bin\ninclude-system-site-packages = true\n")
    (tree / HOME / "bin").mkdir()
    (tree / HOME / "bin/python").symlink_to(f"../../../bin/python3.{target.python_minor}")


def add_files(tree: Path) -> None:
    manual = [path.relative_to(ROOT) for pattern in MANUAL for path in ROOT.glob(pattern)]
    pages = {str(path): f"usr/share/doc/mpt-tsc/{path}" for path in manual}
    programs = {f"deploy/debian/{name}": f"{folder}/{name}" for name, folder in PROGRAMS.items()}
    for source, place in (FILES | pages | programs).items():
        (tree / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / source, tree / place)
        (tree / place).chmod(0o755 if source in programs else 0o644)


def build(target: Target, pip: Pip, tree: Path, folder: Path) -> Path:
    add_python(tree, target, pip)
    add_files(tree)
    # The time makes each build newer than the last, so that apt upgrades to it.
    version = f"{PROJECT['version']}+{time.strftime('%Y%m%d.%H%M%S', time.gmtime())}"
    control = Template((HERE / "control").read_text()).substitute(
        version=version,
        architecture=target.architecture,
        kilobytes=sum(path.lstat().st_size // 1024 + 1 for path in tree.rglob("*")),
        python=f"3.{target.python_minor}",
        next_python=f"3.{target.python_minor + 1}",
        glibc=f"2.{target.glibc_minor}",
    )
    (tree / "DEBIAN/control").write_text(control)
    folder.mkdir(parents=True, exist_ok=True)
    package = folder / f"mpt-tsc_{version}_{target.architecture}.deb"
    run("dpkg-deb failed", "dpkg-deb", "--root-owner-group", "-Zzstd", "-z6", "--build", tree, package)
    return package


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architecture", help="amd64 or arm64; by default this computer's")
    parser.add_argument("--extras", default=EXTRAS, help="by default %(default)s")
    parser.add_argument("--output", type=Path, default=ROOT / "dist", metavar="FOLDER")
    parser.add_argument("--check-wheels", action="store_true", help="only see that Raspberry Pi OS has every wheel")
    options = parser.parse_args()
    if not shutil.which("dpkg-deb"):
        sys.exit("dpkg-deb is missing: build the package on Debian or Raspberry Pi OS")
    architecture = options.architecture or subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    if architecture not in MACHINES:
        sys.exit(f"there is no package for {architecture}: it needs a 64-bit system, {' or '.join(MACHINES)}")
    if unknown := set(options.extras.split(",")) - {"", *PROJECT["optional-dependencies"]}:
        sys.exit(f"there is no extra called {' or '.join(sorted(unknown))}; choose from {EXTRAS}")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as scratch:
        pip, tree = Pip(Path(scratch), options.extras), Path(scratch, "tree")
        if options.check_wheels:
            for name, target in RASPBERRY_PI_OS.items():
                pip.install(target, tree, "--dry-run")
                print(f"Every library has a wheel for 64-bit Raspberry Pi OS {name}.")
        else:
            glibc_minor = int((os.confstr("CS_GNU_LIBC_VERSION") or "").split(".")[1])
            package = build(Target(architecture, sys.version_info.minor, glibc_minor), pip, tree, options.output)
            print(f"Install it with: apt install {package.resolve()}")


if __name__ == "__main__":
    main()
