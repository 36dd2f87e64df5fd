import contextlib
from pathlib import Path

import pytest

from subgrad._dispatch import tracing

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def away_from_the_checkout(tmp_path_factory):
    """Child processes import the installed package, and not sources that may be unbuilt."""
    with contextlib.chdir(tmp_path_factory.mktemp("work")):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public instances beside the checkout."""
    if not DATA.is_dir():
        pytest.skip("the public instances are not in ../shared/data")
    return DATA


@pytest.fixture
def untraced(monkeypatch):
    """For the tests of what happens to a function that is known only through calls."""
    monkeypatch.setattr(tracing, "attempt", lambda run: False)


@pytest.fixture(params=["traced", "untraced"])
def either_way(request):
    if request.param == "untraced":
        request.getfixturevalue("untraced")
