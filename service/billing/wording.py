"""The words and rows that the terminal and the printed page share, made from a statement's document."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from domain.billing.notices import kind_of
from domain.billing.statement import Exact
from domain.messages import N_
from service.billing import causes
from service.billing.documents import Document, exact
from service.runtime.language import language

LINE_NAMES = {
    "commodity": N_("Commodity"),
    "trade_fee": N_("Trade fee"),
    "standing": N_("Standing charge"),
    "supplier_capacity": N_("Capacity, supplier's part"),
    "distribution_vt": N_("Distribution, high tariff (VT)"),
    "distribution_nt": N_("Distribution, low tariff (NT)"),
    "distribution": N_("Distribution"),
    "distribution_standing": N_("Distribution, standing charge"),
    "distribution_capacity": N_("Distribution, reserved capacity"),
    "breaker": N_("Main breaker"),
    "system_services": N_("System services"),
    "market_operator": N_("Market operator"),
    "poze": N_("POZE"),
    "electricity_tax": N_("Electricity tax"),
    "gas_tax": N_("Gas tax"),
    "ets2_allowance": N_("ETS 2 allowance"),
}
# For each `source`: the sentence, and the cell of the daily detail.
SOURCES = {
    "meter": (N_("It rests on the distributor's meter data."), N_("meter")),
    "meter_readings": (
        N_("It rests on the distributor's meter readings, spread over their days."),
        N_("meter readings"),
    ),
    "telemetry": (
        N_("It rests on the controller's telemetry, not on the distributor's meter data."),
        N_("telemetry"),
    ),
    "meter_and_telemetry": (
        N_("It rests on the distributor's meter data, and on telemetry where that is missing."),
        N_("meter and telemetry"),
    ),
    "none": (N_("It rests on no data at all."), N_("none")),
}
# The heading of each figure in the daily detail, and its least and most decimal places.
DAY_COLUMNS = {
    "date": (N_("Day"), 0, 0),
    "energy_kwh": (N_("kWh"), 3, 3),
    "low_tariff_kwh": (N_("of it NT"), 3, 3),
    "eur_mwh": (N_("EUR/MWh"), 3, 3),
    "traded_on": (N_("Traded on"), 0, 0),
    "czk_per_eur": (N_("Kč/EUR"), 3, 3),
    "commodity_czk": (N_("Commodity Kč"), 2, 2),
    "trade_fee_czk_mwh": (N_("Fee Kč/MWh"), 0, 3),
    "export_kwh": (N_("Export kWh"), 3, 3),
    "export_credit_czk": (N_("Export Kč"), 2, 2),
    "source": (N_("Data"), 0, 0),
    "missing_periods": (N_("Gaps"), 0, 0),
}
LINE_HEADER = (N_("Line"), N_("Quantity"), N_("Unit"), N_("Kč a unit"), N_("Kč without VAT"))
# The values of a site's facts that are words.
_FACT_WORDS = (N_("household"), N_("business"))
_TOTALS = {
    "total_excl_vat_czk": N_("Total without VAT"),
    "vat_czk": N_("VAT"),
    "total_incl_vat_czk": N_("Total with VAT"),
    "steering_credit_czk": N_("Credit for steering"),
    "due_czk": N_("To pay"),
}


def figure(value: Exact, places: int = 2) -> str:
    return language("en").number(value, places)


class Wording:
    """Nothing is worked out here, so a stored document shows the figures that it was issued with."""

    def __init__(self, document: Document, lang: str = "en") -> None:
        self.document, self.language = document, language(lang)
        self.gettext = self.language.gettext

    def number(self, value: float | Decimal, places: int = 2, most_places: int = 0) -> str:
        return self.language.number(exact(value), places, most_places)

    def title(self) -> str:
        values = self._span(self.document) | {"ean": self.document["ean"]}
        if self.document.get("corrects"):
            return self.gettext("Correction for {ean}, {first} to {last}", **values)
        if self.document["ean"]:
            return self.gettext("Statement for {ean}, {first} to {last}", **values)
        return self.gettext("Statement, {first} to {last}", **values)

    def head_rows(self) -> list[tuple[str, str]]:
        """Who it is from and for, and how it was issued."""
        get = self.document.get
        rows = (
            (self.gettext("Supplier"), get("supplier_name")),
            (self.gettext("Customer"), get("customer_name")),
            (self.gettext("Customer number"), get("customer_id")),
            (self.gettext("Statement number"), get("number")),
            (self.gettext("Issued"), get("issued_at") and self.language.time(self.document["issued_at"])),
            (self.gettext("Corrects statement"), get("corrects")),
        )
        return [(name, str(value)) for name, value in rows if value]

    def lead(self) -> str:
        document = self.document
        sentences = (
            self.gettext("Final.") if document["status"] == "final" else self.gettext("Provisional."),
            self.gettext("{kwh} kWh.", kwh=self.number(document["energy_kwh"], 3)),
            self.gettext(SOURCES[document["source"]][0]),
            self.gettext("Some prices are provisional.")
            if document["provisional_prices"]
            else self.gettext("No price is provisional."),
        )
        return " ".join(sentences)

    def notices(self) -> list[tuple[str, bool]]:
        """Each text, and whether it is open."""
        found = []
        for one in self.document["notices"]:
            kind = kind_of(one["code"], one.get("params", {}))
            found.append((self._translated(one, kind.text if kind else None), one["open"]))
        return found

    def causes(self) -> list[str]:
        return [
            self._translated(one, causes.TEXTS.get(one["code"])) for one in self.document.get("causes") or ()
        ]

    def difference_rows(self) -> list[tuple[str, str]]:
        """What a correction adds to the statement that it corrects."""
        differences = self.document.get("differences") or {}
        rows = [(LINE_NAMES[name], czk, 2) for name, czk in differences.get("lines", {}).items() if czk]
        if kwh := differences.get("energy_kwh"):
            rows.insert(0, (N_("Energy"), kwh, 3))
        totals = list(_TOTALS)[:3]
        if credit_czk := differences.get("steering_credit_czk"):
            differences = differences | {"steering_credit_czk": -credit_czk}
            totals.append("steering_credit_czk")
        if differences.get("due_czk") not in (None, differences.get("total_incl_vat_czk")):
            totals.append("due_czk")
        rows += [(_TOTALS[name], differences[name], 2) for name in totals if name in differences]
        apart = (("export_kwh", N_("Export"), 3), ("export_credit_czk", N_("Export, not in the total"), 2))
        rows += [(name, differences[key], places) for key, name, places in apart if differences.get(key)]
        return [
            (
                self.gettext(name),
                f"{'+' * (value > 0)}{self.number(value, places)} {'kWh' if places == 3 else 'Kč'}",
            )
            for name, value, places in rows
        ]

    def part_title(self, part: Document) -> str:
        facts: list[str] = [causes.AREA_NAMES.get(part["area"]) or part["area"]]
        facts += [part[name] for name in ("rate", "breaker") if name in part]
        if "band_up_to_mwh" in part:
            mwh = self.number(Decimal(part["band_up_to_mwh"]), 0, 3)
            facts.append(self.gettext("up to {mwh} MWh a year", mwh=mwh))
        return self.gettext(
            "{product}, {first} to {last} ({facts})",
            product=part["product_name"],
            facts=", ".join(facts),
            **self._span(part),
        )

    def line_header(self) -> list[str]:
        return [self.gettext(name) for name in LINE_HEADER]

    def line_rows(self, part: Document) -> Iterator[tuple[str, ...]]:
        names = LINE_NAMES | ({"commodity": N_("Gas")} if "band" in part else {})
        for item in part["items"]:
            yield (
                ", ".join(self.gettext(name) for name in (names[item["line"]], item["label"]) if name),
                self.number(item["quantity"], 0, 6),
                self.gettext(item["unit"]),
                self.number(item["czk_per_unit"], 2, 4),
                self.number(item["czk"]),
            )

    def total_rows(self) -> list[tuple[str, str]]:
        document = self.document
        rates = sorted({part["vat_pct"] for part in document["parts"]})
        names = {key: self.gettext(name) for key, name in _TOTALS.items()}
        if rates:
            names["vat_czk"] += f" {' / '.join(self.number(rate, 0, 2) for rate in rates)} %"
        rows = [(names[key], self.number(document[key])) for key in list(_TOTALS)[:3]]
        if credit_czk := document.get("steering_credit_czk"):
            rows.append((names["steering_credit_czk"], self.number(-credit_czk)))
            rows.append((names["due_czk"], self.number(document["due_czk"])))
        return rows

    def asides(self) -> Iterator[str]:
        document = self.document
        yield self.gettext(
            "With VAT, the commodity is {commodity} Kč, "
            "and with the trade fee and the standing charge {supply} Kč.",
            commodity=self.number(document["commodity_incl_vat_czk"]),
            supply=self.number(document["supply_incl_vat_czk"]),
        )
        if (smart := document.get("smart_control")) and smart["days"]:
            yield self.language.ngettext(
                "Smart control lowered the trade fee on {count} of {total} days, "
                "and saved {czk} Kč, or {czk_with_vat} Kč with VAT.",
                "Smart control lowered the trade fee on {count} of {total} days, "
                "and saved {czk} Kč, or {czk_with_vat} Kč with VAT.",
                smart["days"],
                total=document["billed_days"],
                czk=self.number(smart["saving_excl_vat_czk"]),
                czk_with_vat=self.number(smart["saving_incl_vat_czk"]),
            )
        if document.get("export_credit_czk") is not None:
            yield self.gettext(
                "Export of {kwh} kWh earns {czk} Kč without VAT. It is not in the total.",
                kwh=self.number(document["export_kwh"], 3),
                czk=self.number(document["export_credit_czk"]),
            )
        if "annual_mwh" in document:
            mwh = self.number(document["annual_mwh"], 3)
            yield self.gettext("The band is set by {mwh} MWh a year.", mwh=mwh)

    def day_columns(self) -> dict[str, str]:
        """The headings of the figures that some day has."""
        days = self.document.get("days", ())
        return {
            key: self.gettext(heading)
            for key, (heading, _, _) in DAY_COLUMNS.items()
            if key == "energy_kwh" or any(day.get(key) for day in days)
        }

    def day_cell(self, day: Document, key: str) -> str:
        if (value := day[key]) is None:
            return "–"
        if key == "source":
            return self.gettext(SOURCES[value][1])
        return (
            self.language.day(value) if isinstance(value, str) else self.number(value, *DAY_COLUMNS[key][1:])
        )

    def _span(self, span: Mapping[str, Any]) -> dict[str, str]:
        return {"first": self.language.day(span["from"]), "last": self.language.day(span["to"])}

    def _translated(self, said: Document, message: str | None) -> str:
        """The stored text stands in English, and where today's wording does not fit its parameters."""
        if message is None or self.language.code == "en":
            return str(said["text"])
        params = causes.in_words(said.get("params", {}))
        values = {name: self._param(name, value) for name, value in params.items()}
        if params.get("name") == "service_ends_on":
            values |= {side: self._param("day", params[side]) for side in ("old", "new")}
        try:
            return self.gettext(message, **values)
        except KeyError:
            return str(said["text"])

    def _param(self, name: str, value: Any) -> object:
        match name, value:
            case "days", {"count": 1}:
                return self.language.day(value["from"])
            case "days", {"count": count}:
                return self.language.ngettext(
                    "{count} day from {first} to {last}",
                    "{count} days from {first} to {last}",
                    count,
                    **self._span(value),
                )
            case "day", str():
                return self.language.day(value)
            case "start", str():
                return self.language.time(value)
            case "name", str():
                return self.gettext(causes.FACT_NAMES[value]) if value in causes.FACT_NAMES else value
            case "old" | "new", str() if value in _FACT_WORDS:
                return self.gettext(value)
            case _, None:
                return "–"
            case _, int() | float():
                return self.number(value, 0, 4) if name != "dispatch" else value
        return value
