"""Every error that the project raises on purpose.

An error that can cross the wire carries the `code` and `status` of its problem document, so the
client raises the same class that the server did.
"""

from typing import Any, ClassVar


class TbmaError(Exception):
    """The root of the tree. Its message names the thing, the cause and the way out.

    Args:
        detail: The message.
        **extra: Further members of the problem document, such as `open_round`, kept in `extra`.
    """

    code: ClassVar[str] = "error"
    status: ClassVar[int] = 500

    def __init__(self, detail: str, **extra: Any) -> None:
        super().__init__(detail)
        self.extra = extra


class InvalidInputError(TbmaError, ValueError):
    """An argument, a setting or a report makes no sense."""

    code = "invalid_input"
    status = 422


class FileError(InvalidInputError):
    """A file cannot be read or written, or can be read in more than one way."""

    code = "invalid_file"


class LimitError(InvalidInputError):
    """The request would take the server or a network past a stated limit."""

    code = "limit_exceeded"


class PluginError(InvalidInputError):
    """A user's own code raised, returned nonsense, or is not loaded."""

    code = "plugin_failed"


class TooLargeError(TbmaError):
    """A request's body is too large."""

    code = "too_large"
    status = 413


class UnauthorizedError(TbmaError):
    """The token is missing or wrong."""

    code = "unauthorized"
    status = 401


class ForbiddenError(TbmaError):
    """The token, host or origin may not do this."""

    code = "forbidden"
    status = 403


class NotFoundError(TbmaError):
    """Something named in the request does not exist."""

    code = "not_found"
    status = 404


class UnknownNetworkError(NotFoundError):
    """No network has this name."""

    code = "unknown_network"


class UnknownDeviceError(NotFoundError):
    """The device is not a member of the network."""

    code = "unknown_device"


class UnknownRoundError(NotFoundError):
    """The round has not happened, or is no longer kept."""

    code = "unknown_round"


class ConflictError(TbmaError):
    """The request contradicts the network's state."""

    code = "conflict"
    status = 409


class NetworkExistsError(ConflictError):
    """A network has this name and other settings."""

    code = "network_exists"


class NetworkRecreatedError(ConflictError):
    """The report was quantized for an earlier network of this name."""

    code = "network_recreated"


class RoundClosedError(ConflictError):
    """The report is late."""

    code = "round_closed"


class RoundNotOpenError(ConflictError):
    """The report is early."""

    code = "round_not_open"


class ConflictingReportError(ConflictError):
    """The device already reported something else in this round."""

    code = "conflicting_report"


class UnavailableError(TbmaError):
    """The server or its database cannot be reached, or is full. Trying again may work."""

    code = "unavailable"
    status = 503


class RunError(TbmaError):
    """A run broke off through no mistake of its user, such as a device process that died."""

    code = "run_failed"


__all__ = [name for name in dir() if name.endswith("Error")]
