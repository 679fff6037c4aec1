"""A site that is not enrolled, described by options."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from domain.errors import InputError, located

if TYPE_CHECKING:
    from domain.sites import Site


def site_from_options(**texts: str) -> "Site":
    """The keywords are columns of the sites file."""
    from connectors.files.sites import COLUMNS
    from domain.sites import Site

    facts = {
        "ean": "",
        "category": "household",
        "metering": "B",
        "controller": "none",
        "product": "",
        "rate": "",
    }
    for name, text in texts.items():
        option = "--" + name.replace("_", "-")
        if text:
            with located(option):
                facts[name] = COLUMNS[name](text)
        elif name in ("product", "area", "rate", "breaker"):
            raise InputError(f"{option} is needed")
    site = Site(**facts)  # type: ignore[arg-type]
    if bool(site.battery_kwh) != bool(site.battery_kw):
        raise InputError("a battery needs both --battery-kwh and --battery-kw")
    return replace(site, category="business") if site.rate[:1] == "C" and not texts.get("category") else site


def with_schedule(site: "Site", path: Path | None, code: str) -> "Site":
    from connectors.files.schedules import choose_schedule, read_schedules

    if path is None:
        if code:
            raise InputError("--low-tariff-code needs --low-tariff-file")
        return site
    if site.low_tariff:
        raise InputError("give --low-tariff or --low-tariff-file, but not both")
    schedules = read_schedules(path)
    with located(path):
        return replace(site, low_tariff=choose_schedule(schedules, code, "--low-tariff-code"))
