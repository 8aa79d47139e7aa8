"""Settings from flags, FILLPOINT_ variables and a config file, in that order of precedence."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from fillpoint.schemas import settings
from fillpoint.schemas.errors import InputError
from fillpoint.schemas.options import Contract

Settings = TypeVar("Settings", bound=Contract)

_RENAMED = {"from": "from_date", "to": "to_date"}
_GOALS = ("target", "budget", "shortage_cost")


def _from_file(path: str, model: type[Contract], command: str) -> dict[str, Any]:
    """Top-level keys serve every command that has them; a table named after a command serves that one."""
    try:
        content = Path(path).read_bytes()
        document = tomllib.loads(
            content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check --config") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    models = {
        name.removesuffix("Settings").lower(): value
        for name, value in vars(settings).items()
        if isinstance(value, type) and issubclass(value, Contract) and name.endswith("Settings")
    }
    known = {name for other in models.values() for name in other.model_fields}
    values: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in document.items():
        name = key.replace("-", "_")
        is_setting = (
            name == "export"
            and isinstance(value, dict)
            and value
            and set(value) <= set(get_args(settings.ExportFormat))
        )
        if name in models and isinstance(value, dict) and not is_setting:
            own |= {key.replace("-", "_"): value for key, value in value.items() if name == command}
        elif name not in known and name not in _RENAMED:
            near = "".join(f"; is it {match}?" for match in difflib.get_close_matches(name, known, 1))
            raise InputError(f"{path}: {key} is not a setting{near}")
        elif _field_name(name, model) in model.model_fields:
            values[name] = value
    return {_field_name(name, model): value for name, value in (values | own).items()}


def _field_name(name: str, model: type[Contract]) -> str:
    return name if name in model.model_fields else _RENAMED.get(name, name)


def _from_environment(model: type[Contract]) -> dict[str, Any]:
    prefix = "FILLPOINT_"
    given = {
        _field_name(key[len(prefix) :].lower(), model): text
        for key, text in os.environ.items()
        if key.startswith(prefix)
    }
    return {name: text for name, text in given.items() if name in model.model_fields and text}


def resolve(
    model: type[Settings], given: dict[str, Any], command: str, config: str | None = None
) -> Settings:
    """Builds a command's settings from its flags, the environment and the config file, in that order."""
    config = config or os.environ.get("FILLPOINT_CONFIG")
    values: dict[str, Any] = {}
    stated = {name: value for name, value in given.items() if value is not None}
    for layer in (_from_file(config, model, command) if config else {}, _from_environment(model), stated):
        if any(goal in layer for goal in _GOALS):
            # A budget on the command line replaces the file's target, rather than clashing with it.
            values = {name: value for name, value in values.items() if name not in _GOALS}
        values |= layer
    return model.checked(**values)
