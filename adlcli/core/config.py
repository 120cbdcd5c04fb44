"""Settings: the shipped configs, a user's TOML file over them, and single overrides over that."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field, inspect

from adlcli.core import limits
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import decode, without_credentials

NAMED = ("default", "paper")
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
ScenarioCount = Annotated[int, Meta(ge=1, le=limits.SCENARIOS)]
Seed = Annotated[int, Meta(ge=0)]
Sampler = Literal["sobol", "independent"]


class ReconstructConfig(Struct, frozen=True):
    equity: Literal["account-value", "margin-used"]
    min_coin_gross_usd: NotNegative
    trade_newer_by_seconds: NotNegative
    stale_after_seconds: NotNegative


class RiskConfig(Struct, frozen=True):
    horizon_days: Annotated[float, Meta(gt=0, le=365)]
    history_days: Annotated[int, Meta(ge=3, le=365)]
    hourly_decay: Fraction
    residual_covariance: Literal["full", "rank-one"]
    factor: Literal["log-returns", "price-moves"]
    proxy_volatility: Annotated[float, Meta(gt=0, le=20)]
    proxy_correlation: Annotated[float, Meta(ge=0, le=1)]
    model: str = "lognormal"  # checked where it is used, since a plugin may register it after the config is read
    volatility: Literal["ewma", "mean-reverting"] = "ewma"
    half_life_hours: Annotated[float, Meta(gt=0, le=1e6)] = 6.0
    stretch_hours: Annotated[int, Meta(ge=1, le=8760)] = 24


class SolveConfig(Struct, frozen=True):
    scenarios: ScenarioCount
    sampler: Sampler
    seed: Seed


class EvaluateConfig(Struct, frozen=True):
    sets: Annotated[int, Meta(ge=2, le=1000)]
    scenarios: Annotated[int, Meta(ge=1, le=1 << 14)]
    sampler: Sampler
    first_seed: Seed
    beta: Annotated[float, Meta(ge=0, lt=1)]


class TablesConfig(Struct, frozen=True):
    decimal: Literal["auto", "point", "comma"] = "auto"
    date_order: Literal["auto", "day-first", "month-first"] = "auto"
    encoding: str = "auto"
    raise_equity: bool = True  # to what an account's liquidation prices prove
    columns: dict[str, str] = field(default_factory=dict)  # a file's header, and the column that it stands for


class SourcesConfig(Struct, frozen=True):
    mirror_url: str
    api_url: str
    binance_url: str
    s3_url: str
    node_bucket: str
    archive_bucket: str
    snapshot_bucket: str
    usd_per_gb: NotNegative
    api_weight_per_minute: Annotated[int, Meta(ge=200)]
    timeout_seconds: Annotated[float, Meta(gt=0, le=3600)]
    attempts: Annotated[int, Meta(ge=1, le=20)]
    backoff_seconds: NotNegative
    mirror_files: dict[Annotated[str, Meta(pattern=r"^\w[\w.-]*$")], str]


class Config(Struct, frozen=True, omit_defaults=True):
    """Every setting, as `load_config` returns it. docs/configs.md explains each."""

    name: str
    reconstruct: ReconstructConfig
    risk: RiskConfig
    solve: SolveConfig
    evaluate: EvaluateConfig
    tables: TablesConfig
    sources: SourcesConfig
    file: str | None = None  # the TOML file that it was read from, which no command may write over

    def recorded(self) -> dict[str, Any]:
        """List the settings behind a result. Sources are left out, since their addresses may hold credentials."""
        return {key: value for key, value in msgspec.to_builtins(self).items() if key not in ("sources", "file")}

    def with_columns(self, columns: Mapping[str, str]) -> "Config":
        """Copy the settings, with more of a file's headers mapped to the columns that they stand for."""
        tables = msgspec.structs.replace(self.tables, columns={**self.tables.columns, **columns})
        return msgspec.structs.replace(self, tables=tables)


def shipped(relative: str) -> Path:
    """Find a file of `configs/` or `data/examples/`. They lie inside an installed package, and beside a checkout's."""
    package = Path(__file__).parents[1]
    return package / "shipped" / relative if (package / "shipped").is_dir() else package.parent / relative


def load_config(config: "str | Path | Config" = "default", overrides: Sequence[str] = ()) -> Config:
    """Load a named config or a TOML file, and apply single changes to it.

    Args:
        config: "default", "paper", the path of a TOML file with the keys that it changes, or an earlier `Config`.
        overrides: Changes of the form "section.key=value", as `--set` takes them.

    Returns:
        A frozen `Config`, for any function's `config` keyword.

    Example:
        >>> import adlcli
        >>> adlcli.load_config("paper", overrides=["risk.horizon_days=1"]).risk.horizon_days
        1.0
    """
    if isinstance(config, Config):
        settings, where = msgspec.to_builtins(config), config.name
    else:
        where = str(config)
        settings = _layered(where) | {"name": where}
        if where not in NAMED:
            settings |= {"name": Path(where).name, "file": str(Path(where).resolve())}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = override.partition("=")
        section, dot, key = key.strip().partition(".")
        if not (equals and dot):
            raise InputError(f"--set {without_credentials(override)}: write section.key=value, as in solve.seed=7.")
        _merge(settings, {section: {key: value.strip()}}, "--set")
    try:
        return msgspec.convert(settings, Config, strict=False)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`")
        raise InputError(f"Config {where}: {problem}. docs/configs.md lists each key's values.") from None


def _layered(name: str) -> dict[str, Any]:
    if name == "default":
        return _read_toml(shipped("configs/default.toml"))
    if name not in NAMED and not Path(name).is_file():
        raise InputError(f"{unknown_choice('config', name, NAMED)} Or give the path of a TOML file.")
    changes = _read_toml(shipped(f"configs/{name}.toml") if name in NAMED else Path(name))
    base = changes.pop("base", "default")
    if base not in NAMED:
        raise unknown_choice("base config", str(base), NAMED, name)
    settings = _layered(base)
    _merge(settings, changes, name)
    return settings


def _read_toml(path: Path) -> dict[str, Any]:
    limits.require_at_most(path.stat().st_size, limits.CONFIG_BYTES, f"{path}: the size in bytes", "Is it a config?")
    text, _ = decode(path.read_bytes(), str(path))
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. See configs/default.toml for the form.") from None


def _merge(settings: dict[str, Any], changes: Mapping[str, Any], where: str) -> None:
    sections = {
        entry.name: entry.type for entry in msgspec.structs.fields(Config) if entry.name not in ("name", "file")
    }
    kinds = {
        f"{section}.{entry.name}": inspect.type_info(entry.type)
        for section, struct in sections.items()
        for entry in msgspec.structs.fields(struct)
    }
    for section, values in changes.items():
        if not isinstance(values, dict):
            raise unknown_choice("config key", section, kinds, where)
        if section not in sections:
            raise unknown_choice("config section", section, sections, where)
        for key, value in values.items():
            kind = kinds.get(f"{section}.{key}")
            if kind is None:
                raise unknown_choice("config key", f"{section}.{key}", kinds, where)
            if isinstance(kind, inspect.LiteralType) and value not in kind.values:
                raise unknown_choice(f"{section}.{key}", str(value), map(str, kind.values), where)
            if isinstance(kind, inspect.FloatType) and str(value).lower().lstrip("+") in (str(math.inf), "infinity"):
                raise InputError(f"{where}: {section}.{key} must be finite.")
            settings[section][key] = value
