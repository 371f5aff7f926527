"""Every error that gridsteer raises on purpose."""


class GridsteerError(Exception):
    """The job could not finish. The message says why, in the user's terms."""


class InputError(GridsteerError):
    """A file, argument or message is wrong. The message names the place and the cause."""


class PowerFlowError(GridsteerError):
    """The power flow equations could not be solved."""


class OpfError(GridsteerError):
    """The optimal power flow found no dispatch."""


class ControllerError(Exception):
    """A user's controller failed. Its `__cause__` is the failure, which is what they are shown."""
