"""The `gridlmm` command."""

import sys

import hydra
from hydra._internal.utils import get_args_parser

from gridlmm import __version__
from gridlmm.cli.compose import CONFIG_FOLDER, Composer, register_resolvers
from gridlmm.cli.run import execute, logging_to_stderr
from gridlmm.errors import InputError, printable


def main() -> None:
    if sys.argv[1:] == ["--version"]:
        print(f"gridlmm {__version__}")
        return
    parser = get_args_parser()
    parser.prog = "gridlmm"
    arguments = parser.parse_intermixed_args()
    register_resolvers()
    if arguments.help or arguments.hydra_help or arguments.cfg or arguments.info or arguments.shell_completion:
        # Hydra answers these itself, and never calls the function.
        hydra.main(str(CONFIG_FOLDER), "config", "1.3")(lambda _: None)()
        return
    try:
        with logging_to_stderr():
            composer = Composer(arguments.config_dir, arguments.config_path, arguments.config_name)
            print(execute(composer, arguments.overrides, multirun=arguments.multirun).text)
    except InputError as error:
        sys.exit(f"Error: {printable(str(error))}")
