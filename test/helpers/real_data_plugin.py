"""The fixture `real_data`, for tests on public data that is not part of this project."""

from pathlib import Path

import pytest

_DEFAULT_FOLDER = Path(__file__).resolve().parents[3] / "shared/data"
_SKIP_REASON = "needs public data"


def pytest_addoption(parser):
    parser.addoption(
        "--real-data", metavar="FOLDER", help="The public data. The tests on it then have to run"
    )


@pytest.fixture
def real_data(request):
    """The folder of the public data."""
    if given := request.config.getoption("--real-data"):
        return Path(given).resolve()
    if not _DEFAULT_FOLDER.is_dir():
        pytest.skip(_SKIP_REASON)
    return _DEFAULT_FOLDER


def pytest_configure(config):
    given = config.getoption("--real-data")
    if given and not Path(given).is_dir():
        raise pytest.UsageError(f"--real-data: {Path(given).resolve()} is not a folder")


def _lacked_data(skipped_report):
    _path, _line, reason = skipped_report.longrepr
    return reason.endswith(_SKIP_REASON)


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.stats.get("skipped", [])
    left_out = sorted(report.nodeid for report in reports if _lacked_data(report))
    if left_out:
        terminalreporter.section(f"{len(left_out)} tests on real data were left out")
        for name in left_out:
            terminalreporter.line(name)
        terminalreporter.line("docs/benchmarks.md lists the data, under 'Public data'.")
        terminalreporter.line("Put it in FOLDER, and run: ./scripts/test --real-data=FOLDER")
