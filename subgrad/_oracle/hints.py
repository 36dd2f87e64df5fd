"""Recognises the exceptions of a function that takes only integers."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

HINT = 'if the function needs integers, use method="blackbox", which calls it with nothing else'
_SIGNS = re.compile(r"integer|integral|whole|indices|\'(numpy\.)?float(64)?\'|type\(\'float64")


def explain(error: BaseException) -> None:
    """Adds the hint to an error that a float in place of an integer may have caused."""
    if isinstance(error, KeyError):
        if any(isinstance(key, float | tuple) for key in error.args):
            error.add_note(HINT)
    elif isinstance(error, TypeError | IndexError | ValueError | AssertionError):
        text = str(error)
        if "blackbox" not in text and _SIGNS.search(text):
            if error.args == (text,):
                error.args = (f"{text}; {HINT}",)
            else:
                error.add_note(HINT)


def explained(function: Callable[..., Any], x: np.ndarray, args: tuple[Any, ...]) -> Any:
    try:
        return function(x, *args)
    except Exception as error:
        if x.dtype == float:
            explain(error)
        raise
