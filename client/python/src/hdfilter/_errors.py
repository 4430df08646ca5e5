"""The package's exceptions."""


class Error(Exception):
    """A failed call, with its cause. `code` is the name of its gRPC status."""

    code = "UNKNOWN"


class InvalidArgumentError(Error, ValueError):
    """An argument breaks a rule."""

    code = "INVALID_ARGUMENT"


class UnavailableError(Error, ConnectionError):
    """No server could be reached or started."""

    code = "UNAVAILABLE"


class DeadlineExceededError(Error, TimeoutError):
    """The timeout passed."""

    code = "DEADLINE_EXCEEDED"


class ResourceExhaustedError(Error):
    """The request is too large for the server, or the server stayed busy."""

    code = "RESOURCE_EXHAUSTED"


class UnauthenticatedError(Error):
    """The token is missing or wrong."""

    code = "UNAUTHENTICATED"


class FilterWarning(UserWarning):
    """Advice on a call that succeeded, such as that sigma_range is too small to have an effect."""


def error_for(code: str, message: str) -> Error:
    error = next((kind for kind in Error.__subclasses__() if kind.code == code), Error)(message)
    error.code = code
    return error
