"""Hydra's loader, with the text of files and overrides kept as it was typed.

YAML 1.1 reads 12:00:00 as 43200, 0123 as 83 and NO as false. Here whatever would not be written back as it was
typed stays text, and becomes a number once its key is known to want one.
"""

from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import ImportlibResourcesConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf._utils import get_yaml_loader

from gridlmm.cli.overrides import parse
from gridlmm.credentials import leaves
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

_settings = on_first_use("gridlmm.settings")  # --help does not wait for pydantic

_PACKAGE = Path(__file__).resolve().parents[1]
# An editable install has the checkout's folder, and a wheel a copy inside the package.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def register_resolvers() -> None:
    """Hydra's own, and `${examples:name}`: the path of an input file that ships with gridlmm."""
    setup_globals()
    OmegaConf.register_new_resolver("examples", lambda name: str(CONFIG_FOLDER / "examples" / name), replace=True)


@cache
def _yaml_loader() -> Any:
    def as_typed(loader: Any, node: yaml.ScalarNode) -> Any:
        value = yaml.SafeLoader.yaml_constructors[node.tag](loader, node)
        typed = node.value.capitalize() if isinstance(value, bool) else node.value
        return value if str(value) == typed else node.value

    loader = get_yaml_loader()
    for kind in ("int", "float", "bool"):
        loader.add_constructor(f"tag:yaml.org,2002:{kind}", as_typed)
    return loader


def _read_again(result: ConfigResult, file: Any) -> ConfigResult:
    with file.open(encoding="utf-8") as stream:
        return replace(result, config=OmegaConf.create(yaml.load(stream, _yaml_loader()) or {}))


class _Folder(FileConfigSource):
    def load_config(self, config_path: str) -> ConfigResult:
        return _read_again(super().load_config(config_path), Path(self.path, self._normalize_file_name(config_path)))


class _Package(ImportlibResourcesConfigSource):
    def load_config(self, config_path: str) -> ConfigResult:
        result = super().load_config(config_path)
        return _read_again(result, resources.files(self.path).joinpath(self._normalize_file_name(config_path)))


class _Repository(ConfigRepository):
    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        for place, source in enumerate(self.sources):
            kind = {"file": _Folder, "pkg": _Package}.get(source.scheme())
            # Hydra's files and our own quote what needs it.
            if kind and source.provider != "hydra" and source.path != str(CONFIG_FOLDER):
                self.sources[place] = kind(source.provider, source.full_path())


class Loader(ConfigLoaderImpl):
    def __init__(self, config_dir: str | None = None, config_path: str | None = None) -> None:
        search_path = create_config_search_path(str(Path(config_path).resolve() if config_path else CONFIG_FOLDER))
        for flag, folder in (("--config-dir", config_dir), ("--config-path", config_path)):
            if folder and not Path(folder).is_dir():
                raise InputError(f"{flag} {folder} is not a folder.")
        for provider, more in (("command-line", config_dir), ("gridlmm", config_path and CONFIG_FOLDER)):
            if more:
                search_path.prepend(provider, f"file://{Path(more).resolve()}", SearchPathQuery(provider="schema"))
        self.config_search_path, self.repository = search_path, _Repository(search_path)
        register_resolvers()

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        parsed, repository = parse(overrides), CachingConfigRepository(self.repository)
        self._process_config_searchpath(config_name, parsed, repository)
        return parsed, repository

    def groups(self, config_name: str, overrides: list[str]) -> CachingConfigRepository:
        """With those on the config's own `hydra.searchpath`."""
        return self._parse_overrides_and_create_caching_repo(config_name, overrides)[1]

    def load_configuration(self, *arguments: Any, **options: Any) -> DictConfig:
        composed = super().load_configuration(*arguments, **options)
        for section, part in plain(composed).items():
            for key, value in leaves(part, section):
                if (wanted := _settings.as_declared(key, value)) != value:
                    OmegaConf.update(composed, key, wanted, merge=False)
        return composed


def plain(config: DictConfig) -> dict[str, Any]:
    """Unresolved."""
    found: Any = OmegaConf.to_container(config)
    return {str(key): value for key, value in found.items()}
