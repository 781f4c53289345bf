"""The `pesca` command."""

import atexit
import gc
from collections.abc import Sequence

from . import commands
from .messages import plain_messages, say
from .options import parser
from .outputs import check_outputs

_INTERRUPTED = 130
_YOUNG_OBJECTS = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:
        # The process is ours. The collector would walk through all imported libraries, often and on exit.
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    arguments = parser().parse_args(argv)
    try:
        with plain_messages():
            check_outputs(arguments)
            getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except (OSError, ValueError, KeyError, TypeError, MemoryError, ImportError) as error:
        # str() would put the message of a KeyError in quotes.
        text = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
        say(f"error: {text or type(error).__name__}")
        return 1
    return 0
