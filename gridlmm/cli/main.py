"""The `gridlmm` command."""

import contextlib
import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

import hydra
from hydra._internal.utils import get_args_parser

from gridlmm import __version__
from gridlmm.cli.compose import Composer
from gridlmm.cli.loader import CONFIG_FOLDER, register_resolvers
from gridlmm.cli.log import logging_to_stderr
from gridlmm.cli.resuming import Command
from gridlmm.cli.run import execute
from gridlmm.errors import InputError, printable
from gridlmm.grid.faults import resumable_at, unfinished_at


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"gridlmm {__version__}")
        return
    # Dask puts a task on every core. BLAS reads these as it loads, and then starts no threads of its own.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The libraries make lasting objects as they load, and searching those for garbage would be a tenth of a run.
    gc.set_threshold(1_000_000)
    # A name that the terminal cannot show must not lose the table. Under the C locale Python's handler fails too.
    if isinstance(sys.stdout, io.TextIOWrapper) and (sys.stdout.errors == "strict" or sys.stdout.encoding == "ascii"):
        sys.stdout.reconfigure(errors="backslashreplace")
    command = Command()
    with _stopping_on_signals() as received:
        try:
            _run(command)
        except BaseException as error:
            if isinstance(error, SystemExit) or not (received or isinstance(error, InputError) or unfinished_at(error)):
                raise
            _fail(error, received[0] if received else None, command)
    gc.freeze()


def _run(command: Command) -> None:
    parser = get_args_parser()
    parser.prog = "gridlmm"
    arguments = parser.parse_intermixed_args()
    register_resolvers()
    if arguments.help or arguments.hydra_help or arguments.info or arguments.shell_completion:
        # Hydra answers these itself, and never calls the function.
        with _reader_may_leave():
            hydra.main(str(CONFIG_FOLDER), "config", "1.3")(lambda _: None)()
        return
    if arguments.experimental_rerun:
        raise InputError("gridlmm does not honour --experimental-rerun. Give the command again, with resume=true.")
    if (arguments.package or arguments.resolve) and not arguments.cfg:
        raise InputError("--package and --resolve serve only --cfg.")
    composer = Composer(arguments.config_dir, arguments.config_path, arguments.config_name)
    if arguments.cfg:
        with _reader_may_leave():
            composer.show(arguments.overrides, arguments.cfg, arguments.package, resolve=arguments.resolve)
        return
    command.texts = arguments.overrides
    command.flags = [word for word in sys.argv[1:] if word not in arguments.overrides]
    with logging_to_stderr():
        result = execute(composer, arguments.overrides, multirun=arguments.multirun, command=command)
    with _reader_may_leave():
        print(result.text)


@contextlib.contextmanager
def _reader_may_leave() -> Iterator[None]:
    """End as other commands do when their output is piped to `head`."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)


def _fail(error: BaseException, stopped_by: int | None, command: Command) -> NoReturn:
    if stopped_by:
        lines = [f"Stopped by {signal.Signals(stopped_by).name}."]
    elif isinstance(error, InputError):
        lines = [f"Error: {error}"]
    else:
        lines = ["".join(traceback.format_exception(error)).rstrip()]
    if location := unfinished_at(error) if stopped_by else resumable_at(error):
        lines.append(command.resume_advice(location))
    elif location := unfinished_at(error):
        lines.append(f"The run in {location} is unfinished. output.overwrite=true starts it afresh there.")
    text = printable("\n".join(lines))
    if not stopped_by and not location:
        sys.exit(text)
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)
        sys.stdout.flush()
    # Threads may still be inside kernels, and Python would wait for them.
    os._exit(128 + stopped_by if stopped_by else 1)


@contextlib.contextmanager
def _stopping_on_signals() -> Iterator[list[int]]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, and give the signals that came. A third cuts the tidying short."""
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt
        if len(received) == 3:
            os._exit(128 + number)

    def raise_again(unraisable: Any) -> None:
        # Python drops an exception that is raised inside a finaliser.
        if received and isinstance(unraisable.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, os.kill, (os.getpid(), received.pop())).start()
        else:
            hook(unraisable)

    numbers = [signal.SIGINT, signal.SIGTERM]
    numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)  # as under nohup
    before = {number: signal.signal(number, stop) for number in numbers}
    hook, sys.unraisablehook = sys.unraisablehook, raise_again
    try:
        yield received
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)
