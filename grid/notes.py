"""Reading a case or a scenario leaves notes. Some of them must not wait for the report."""


class Caveat(str):
    """A note that changes what a proof means: the grid or its load may not be what was meant."""

    __slots__ = ()
