"""Limits on what a file may hold or claim. A reader checks a claim before it allocates for it."""

#: Bytes of a file, after any decompression.
BYTES = 2**28
#: Variables, and rows, of any model.
VARIABLES = 10**6
ROWS = 10**7
#: Variables of a quadratic or a norm that is held dense. Building it takes a few copies.
QUADRATIC_VARIABLES = 5000
#: Entries of a dense matrix.
ENTRIES = QUADRATIC_VARIABLES**2
#: As for the bounds of a variable, a side of a row that is at least this large means infinity.
INFINITY = 1e20


def check(count: int, limit: int, what: str, where: str) -> None:
    """Refuses ``count`` of ``what`` above ``limit``. ``where`` names the file and the line."""
    if count > limit:
        raise ValueError(f"{where}: {count:,} {what} are more than the limit of {limit:,}")
