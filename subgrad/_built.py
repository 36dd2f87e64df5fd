"""Imported first, to explain a checkout whose extensions have not been compiled."""

from importlib.util import find_spec
from pathlib import Path

if find_spec("subgrad._capi") is None:
    raise ImportError(
        f"subgrad was imported from {Path(__file__).parent}, where it is not built for this "
        "Python. Run `pip install -e .` in the checkout or, if subgrad is installed already, "
        "start Python from another folder."
    )
