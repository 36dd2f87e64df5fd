from enum import IntEnum

class Outcome(IntEnum):
    SOLVED = 0
    CUT_OFF = 1
    EMPTY = 2
    UNFINISHED = 3
    FAILED = 4
    UNBOUNDED = 5
