from pathlib import Path

import pytest

from config.settings import PUBLIC_ENTSOE_URL, PUBLIC_OTE_CHART_URL, Settings, load_settings
from domain.errors import InputError


def test_fallbacks_are_public_only_while_ote_is():
    public = Settings(entsoe_token="t")
    assert (public.chart_fallback_url, public.entsoe_fallback_url) == (
        PUBLIC_OTE_CHART_URL,
        PUBLIC_ENTSOE_URL,
    )
    private = Settings(entsoe_token="t", ote_url="http://127.0.0.1:1/ote")
    assert (private.chart_fallback_url, private.entsoe_fallback_url) == (None, None)


def test_entsoe_is_off_without_a_token():
    assert Settings().entsoe_fallback_url is None


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("MQTT_URL", "http://user:hunter2@broker"),
        ("MQTT_URL", "mqtt://user:hunter2"),
        ("OTE_URL", "hunter2"),
        ("FEE_MIN_COVERAGE_PCT", "180"),
    ],
)
def test_a_bad_setting_is_named_and_not_quoted(monkeypatch, name, value):
    monkeypatch.setenv(f"SPOTPILOT_{name}", value)
    with pytest.raises(InputError, match=f"SPOTPILOT_{name}: ") as raised:
        load_settings()
    assert value[-3:] not in str(raised.value)


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`SPOTPILOT_{name.upper()}`" not in page] == []
