"""Exceptions that steer a solve. None of them reaches the caller."""


class Halt(BaseException):
    """A limit, a signal or the callback ends the solve; the argument is the message.

    It is no ``Exception``, so that a handler in a user's objective cannot swallow it.
    """


class Refused(BaseException):
    """The user's ``lazy`` has ruled out a point by rows that the solver does not have."""


class Nonconvex(Exception):
    """A value was seen below a supporting plane, so the planes prove nothing."""


class Disagreement(Exception):
    """A traced function and its graph differ at a point, so the graph's bounds prove nothing."""
