"""``python -m subgrad.bench [peers | campaign]``; without either, the speed-up runs."""

import importlib
import sys
from collections.abc import Sequence

COMMANDS = ("peers", "campaign")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    name = words.pop(0) if words and words[0] in COMMANDS else "speedup"
    return int(importlib.import_module(f"subgrad.bench.{name}").main(words) or 0)


if __name__ == "__main__":
    sys.exit(main())
