"""The two ways a command ends badly. Any other exception is a bug of ours."""

import contextlib
import errno
import io
import sys
from collections.abc import Callable

_OF_A_WRONG_PATH = (
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EACCES,
    errno.EPERM,
    errno.ELOOP,
    errno.ENAMETOOLONG,
)


class InputError(Exception):
    """A wrong call, setting or file. The message names the cause and the remedy. Exit status 2."""


class RunError(Exception):
    """The input was sound but the work failed, as when the broker is down. Exit status 1."""


def is_machine_fault(error: BaseException | None) -> bool:
    """Return whether an error goes back to a failing disk or the like, which may pass with no one's help."""
    while error is not None and not isinstance(error, OSError):
        error = error.__context__
    # The subclasses of OSError that libraries define, as for a bad certificate, number their errors anew.
    return type(error).__module__ == "builtins" and error is not None and error.errno not in _OF_A_WRONG_PATH


def exit_status(program: str, command: Callable[[], int]) -> int:
    """Run a command, turning a user's mistake into one message in place of a traceback."""
    for stream in (sys.stdin, sys.stdout):
        # A console's encoding may lack a character of a user's text. Python sees to stderr itself.
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            with contextlib.suppress(io.UnsupportedOperation):  # it has been read from already
                stream.reconfigure(errors="backslashreplace")
    try:
        return command()
    except (InputError, RunError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except OSError as error:
        if error.filename is None:
            raise
        print(
            f"{program}: {error.filename}: {error.strerror}. Check the path and its permissions.",
            file=sys.stderr,
        )
        return 2
