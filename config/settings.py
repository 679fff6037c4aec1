"""Settings, from SPOTPILOT_* environment variables. docs/settings.md describes each."""

from decimal import Decimal
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import platformdirs
from pydantic import AfterValidator, Field, FilePath, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from config.validation import describe
from domain.errors import InputError, list_faults
from domain.fee import ConnectionRule

PUBLIC_OTE_URL = "https://www.ote-cr.cz/pw-data/services/PublicDataService"
PUBLIC_OTE_CHART_URL = "https://www.ote-cr.cz/pw-data/chart-data/01"
PUBLIC_ENTSOE_URL = "https://web-api.tp.entsoe.eu/api"
PUBLIC_CNB_URL = "https://api.cnb.cz/cnbapi/exrates/daily"


def check_url(url: str, *schemes: str) -> str:
    wanted = f"must look like {' or '.join(f'{scheme}://host:port' for scheme in schemes)}"
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        # The library's own message may quote a password, so we give ours.
        raise InputError(wanted) from None
    if not is_valid:
        raise InputError(wanted)
    return url


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _secret_url(*schemes: str) -> AfterValidator:
    return AfterValidator(lambda url: SecretStr(check_url(url.get_secret_value(), *schemes)))


HttpUrl = Annotated[str, AfterValidator(lambda url: check_url(url, "http", "https"))]
SecretHttpUrl = Annotated[SecretStr, _secret_url("http", "https")]
Token = Annotated[SecretStr, Field(min_length=16)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SPOTPILOT_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("spotpilot"))
    database_url: SecretStr | None = None

    mqtt_url: Annotated[SecretStr, _secret_url("mqtt", "mqtts")] | None = None
    mqtt_ca_file: FilePath | None = None
    embedded_mqtt_port: int = Field(1883, ge=1, le=65535)
    broker_dir: Path | None = None
    http_host: str = "127.0.0.1"
    http_port: int = Field(8080, ge=1, le=65535)
    read_token: Token | None = None
    dispatch_token: Token | None = None

    ote_url: HttpUrl | None = None
    ote_chart_url: HttpUrl | None = None
    entsoe_url: HttpUrl | None = None
    entsoe_token: SecretStr | None = None
    cnb_url: HttpUrl = PUBLIC_CNB_URL
    # Secret, since a subscriber's address holds the key.
    open_meteo_url: SecretHttpUrl | None = None

    trading_webhook_url: SecretHttpUrl | None = None
    trading_slack_url: SecretHttpUrl | None = None
    ops_webhook_url: SecretHttpUrl | None = None
    ops_slack_url: SecretHttpUrl | None = None
    spike_eur_mwh: Decimal = Decimal(400)
    deviation_pct: float = Field(20, gt=0, le=1000)
    deviation_kw: float = Field(50, ge=0, le=1e9)
    silent_pct: float = Field(10, gt=0, le=100)
    intake_lag_s: float = Field(120, gt=0, le=86_400)

    fee_window_days: int = Field(7, ge=1, le=31)
    fee_min_coverage_pct: Decimal = Field(Decimal(80), ge=0, le=100)
    telemetry_max_age_days: int = Field(45, ge=1, le=3660)
    sample_retention_days: int = Field(7, ge=1, le=3660)
    dead_letter_limit: int = Field(10_000, ge=1)

    supplier_name: str | None = Field(None, max_length=200)
    statement_lang: Literal["en", "cs"] = "en"

    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("log_level", "statement_lang", mode="before")
    @classmethod
    def _any_case(cls, choice: str) -> str:
        return choice.lower()

    def check_http(self) -> None:
        """Only the daemon calls this, so other commands run without the tokens."""
        if not is_loopback(self.http_host) and self.read_token is None:
            raise InputError(
                f"SPOTPILOT_HTTP_HOST: {self.http_host} is not loopback, "
                "so SPOTPILOT_READ_TOKEN must be set, "
                "and SPOTPILOT_DISPATCH_TOKEN too if the API is to dispatch"
            )
        if self.read_token is not None and self.read_token == self.dispatch_token:
            raise InputError("SPOTPILOT_DISPATCH_TOKEN: must differ from SPOTPILOT_READ_TOKEN")

    @property
    def sqlite_file(self) -> Path:
        return self.data_dir / "spotpilot.db"

    @property
    def price_lists_dir(self) -> Path:
        return self.data_dir / "price-lists"

    @property
    def profiles_dir(self) -> Path:
        return self.data_dir / "profiles"

    @property
    def broker_files_dir(self) -> Path:
        return (self.broker_dir or self.data_dir / "broker").absolute()

    @property
    def connection_rule(self) -> ConnectionRule:
        return ConnectionRule(self.fee_window_days, self.fee_min_coverage_pct)

    @property
    def chart_fallback_url(self) -> str | None:
        return self.ote_chart_url or self._public_fallback(PUBLIC_OTE_CHART_URL)

    @property
    def entsoe_fallback_url(self) -> str | None:
        return (self.entsoe_url or self._public_fallback(PUBLIC_ENTSOE_URL)) if self.entsoe_token else None

    def _public_fallback(self, url: str) -> str | None:
        # Whoever points OTE at a stand-in or a proxy does not want us to reach out past it.
        return url if self.ote_url is None else None


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        named = (fault.partition(": ") for fault in describe(error, show_values=False))
        raise InputError(
            list_faults([f"SPOTPILOT_{name.upper()}: {cause}" for name, _, cause in named])
        ) from None
