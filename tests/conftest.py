import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With CI=true every program is installed, so a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"skipped with CI=true: {report.longrepr}"
    return report


def pytest_ignore_collect(collection_path, config):
    """These tests take minutes, so they run only for their own marker, or when their folder is named."""
    slow = collection_path.name in ("machine", "install") and collection_path.parent == config.rootpath / "tests"
    if slow and config.option.markexpr != collection_path.name:
        return True
