"""A version in the pickles of public objects, so that a later release can migrate them."""

from typing import Any

#: Raise it when an attribute of such an object changes, and convert the older states on loading.
#: States of version 1 have no entry for it.
VERSION = 2
_KEY = "_pickle_version"


class Versioned:
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {_KEY: VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.get(_KEY, 1)) > VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version} by a later subgrad; "
                f"this one reads up to {VERSION}"
            )
        vars(self).update({name: value for name, value in state.items() if name != _KEY})
