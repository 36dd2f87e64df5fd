from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public instances beside the checkout."""
    if not DATA.is_dir():
        pytest.skip("the public instances are not in ../shared/data")
    return DATA
