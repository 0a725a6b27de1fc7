"""An exception for each cause. All are OSErrors, with the library's code as `errno`."""
import errno


class Error(OSError):
    def __str__(self) -> str:
        return self.strerror or super().__str__()


class BadArgument(Error, ValueError):
    """A name, an address or a request is malformed."""


class NoGateway(Error):
    """The feed or the socket is missing, or its gateway has ended."""


class NoPermission(Error, PermissionError):
    """The caller may not use the file, or does not trust its owner."""


class NewerLayout(Error):
    """The gateway is too new for this libdlepfeed."""


class Damaged(Error):
    """The feed, or an answer, makes no sense."""


class NoModem(Error):
    """No modem in session, or more than one, has that name."""


class Refused(Error):
    """The protocol or a limit forbids the request now. Nothing was sent to the modem."""


class Timeout(Error, TimeoutError):
    """No answer came in time."""


class Cancelled(Error):
    """The session ended, or the modem's own Down overtook the request."""


_CLASSES: dict[int, type[Error]] = {
    errno.EINVAL: BadArgument,
    errno.ENOENT: NoGateway,
    errno.ECONNREFUSED: NoGateway,
    errno.ECONNRESET: NoGateway,
    errno.EACCES: NoPermission,
    errno.EPERM: NoPermission,
    errno.EPROTONOSUPPORT: NewerLayout,
    errno.EBADMSG: Damaged,
    errno.ESRCH: NoModem,
    errno.EBUSY: Refused,
    errno.ETIMEDOUT: Timeout,
    errno.ECANCELED: Cancelled,
}


def for_code(code: int, text: str) -> Error:
    return _CLASSES.get(code, Error)(code, text)
