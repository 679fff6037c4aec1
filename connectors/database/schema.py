"""The tables. Every change here needs a migration, and a test compares the two.

Times are Unix seconds or milliseconds, as the column's name says. Money is decimal text, so it stays exact.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

metadata = MetaData()
# SQLite numbers only a plain integer key by itself, and that has 64 bits.
_BigId = BigInteger().with_variant(Integer, "sqlite")

market_days = Table(
    "market_days",
    metadata,
    Column("day", Date, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("source", String, nullable=False),
    Column("resolution_minutes", Integer, nullable=False),
    Column("eur_mwh", JSON, nullable=False),
    Column("emergency_positions", JSON, nullable=False),
    Column("stored_at_s", BigInteger, nullable=False),
)

fixings = Table(
    "fixings",
    metadata,
    Column("day", Date, primary_key=True),
    Column("czk_per_eur", String, nullable=False),
)

site_versions = Table(
    "site_versions",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ean", String, nullable=False, index=True),
    Column("from_day", Date, nullable=False),
    Column("facts", Text, nullable=False),
    Column("changed_by", String),
    Column("changed_at_s", BigInteger),
)

# The login of a role, such as the desk, has no EAN.
logins = Table(
    "logins",
    metadata,
    Column("name", String, primary_key=True),
    Column("ean", String, index=True),
    Column("purpose", String, nullable=False),
    Column("secret_hash", String, nullable=False),
    Column("issued_at_s", BigInteger, nullable=False),
)

receipts = Table(
    "receipts",
    metadata,
    Column("ean", String, primary_key=True),
    Column("ledger", Text, nullable=False),
    sqlite_with_rowid=False,
)

# Each site's last plan as it was published, compressed.
plans = Table(
    "plans",
    metadata,
    Column("ean", String, primary_key=True),
    Column("document", LargeBinary, nullable=False),
)

site_states = Table(
    "site_states",
    metadata,
    Column("ean", String, primary_key=True),
    Column("first_at_ms", BigInteger, nullable=False),
    Column("last_at_ms", BigInteger, nullable=False),
    Column("battery_soc_pct", Double),
    Column("battery_at_ms", BigInteger),
    sqlite_with_rowid=False,
)

# Time leads the key, so that inserts stay near the table's end. A site's samples are found by quarter.
samples = Table(
    "samples",
    metadata,
    Column("quarter", Integer, primary_key=True),
    Column("ean", String, primary_key=True),
    Column("at_ms", BigInteger, primary_key=True),
    Column("seq", BigInteger),
    Column("grid_kw", Double),
    Column("pv_kw", Double),
    Column("battery_kw", Double),
    Column("battery_soc_pct", Double),
    Column("import_kwh", Double),
    Column("export_kwh", Double),
    Column("devices", JSON(none_as_null=True)),
    Column("load_kw", Double),
    sqlite_with_rowid=False,
)

# Quarters that need a roll-up. Written with the samples, so that a crash cannot skip one.
pending_rollups = Table(
    "pending_rollups",
    metadata,
    Column("ean", String, primary_key=True),
    Column("quarter", Integer, primary_key=True),
    sqlite_with_rowid=False,
)


def _blocks(name: str) -> Table:
    """See blocks.py."""
    return Table(
        name,
        metadata,
        Column("block", Integer, primary_key=True),
        Column("ean", String, primary_key=True),
        Column("packed", LargeBinary, nullable=False),
    )


measured_blocks = _blocks("measured_blocks")
planned_blocks = _blocks("planned_blocks")

# The energies are decimal text for each quarter-hour, between commas, and empty where unknown.
meter_days = Table(
    "meter_days",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ean", String, nullable=False),
    Column("day", Date, nullable=False),
    Column("import_kwh", Text, nullable=False),
    Column("export_kwh", Text, nullable=False),
    Column("shared_kwh", Text, nullable=False),
    Column("low_kwh", String),
    Column("basis", String, nullable=False),
    Column("stored_at_s", BigInteger, nullable=False),
    Index("ix_meter_days_ean_day", "ean", "day"),
)

# A need that has ended stays, because it tells which past power was not base load.
needs = Table(
    "needs",
    metadata,
    Column("ean", String, primary_key=True),
    Column("device", String, primary_key=True),
    Column("kind", String, nullable=False),
    Column("spec", Text, nullable=False),
    Column("received_at_s", BigInteger, nullable=False),
    Column("first_quarter", Integer, nullable=False),
    Column("ends_at_s", BigInteger),
    Column("planned_until_quarter", Integer),
)

device_quarters = Table(
    "device_quarters",
    metadata,
    Column("ean", String, primary_key=True),
    Column("device", String, primary_key=True),
    Column("quarter", Integer, primary_key=True),
    Column("planned_kw", Double, nullable=False),
    Column("measured_kw", Double),
    sqlite_with_rowid=False,
)

# Every kind of trouble with a site's data, not only with its counters.
counter_faults = Table(
    "counter_faults",
    metadata,
    Column("ean", String, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("kind", String, primary_key=True),
    Column("reason", Text, nullable=False),
    Column("since_at_s", BigInteger),
    Column("last_at_s", BigInteger, index=True),
)

dead_letters = Table(
    "dead_letters",
    metadata,
    Column("id", _BigId, primary_key=True),
    Column("received_at_s", BigInteger, nullable=False),
    Column("ean", String, nullable=False, index=True),
    Column("kind", String, nullable=False),
    Column("reason", Text, nullable=False),
    Column("payload", Text, nullable=False),
)

dead_letter_counts = Table(
    "dead_letter_counts",
    metadata,
    Column("kind", String, primary_key=True),
    Column("total", BigInteger, nullable=False),
)

# Spans in which intake worked. The gaps between them are our outages.
uptime = Table(
    "uptime",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("from_s", BigInteger, nullable=False),
    Column("until_s", BigInteger, nullable=False),
)

fee_tags = Table(
    "fee_tags",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ean", String, nullable=False),
    Column("day", Date, nullable=False),
    Column("eligible", Boolean, nullable=False),
    Column("trade_fee_czk_mwh", String, nullable=False),
    Column("provisional", Boolean, nullable=False),
    Column("reasons", JSON, nullable=False),
    Column("reason_codes", JSON, nullable=False),
    Column("override_reason", Text),
    Column("override_author", Text),
    Column("tagged_at_s", BigInteger, nullable=False),
    Index("ix_fee_tags_ean_day", "ean", "day"),
)

# A row with no verdict hands the day back to the rule.
fee_overrides = Table(
    "fee_overrides",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ean", String, nullable=False),
    Column("day", Date, nullable=False),
    Column("eligible", Boolean),
    Column("reason", Text, nullable=False),
    Column("author", Text, nullable=False),
    Column("made_at_s", BigInteger, nullable=False),
    Index("ix_fee_overrides_ean_day", "ean", "day"),
)

alert_events = Table(
    "alert_events",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", String, nullable=False),
    Column("subject", String, nullable=False),
    Column("audience", String, nullable=False),
    Column("severity", String, nullable=False),
    Column("state", String, nullable=False),
    Column("message", Text, nullable=False),
    Column("at_s", BigInteger, nullable=False),
    Column("is_sent", Boolean, nullable=False),
    Index("ix_alert_events_kind_subject", "kind", "subject"),
)

checkpoints = Table(
    "marks",
    metadata,
    Column("name", String, primary_key=True),
    Column("value", JSON, nullable=False),
)

# The planning queue, with a row for each site.
site_turns = Table(
    "site_turns",
    metadata,
    Column("ean", String, primary_key=True),
    Column("round", Integer, nullable=False),
    Column("weight", Integer, nullable=False),
    Column("sent", LargeBinary, nullable=False),
    Column("fault", Text),
    Column("fee_czk_mwh", String),
    Column("is_smart", Boolean, nullable=False),
    Column("is_fee_at_risk", Boolean, nullable=False),
    Index("ix_site_turns_order", "round", "weight", "ean"),
    sqlite_with_rowid=False,
)

# Requests to replan a site ahead of the round.
site_calls = Table(
    "site_calls",
    metadata,
    Column("id", _BigId, primary_key=True),
    Column("ean", String, nullable=False, index=True),
    Column("is_request", Boolean, nullable=False),
    Index("ix_site_calls_order", "is_request", "id"),
)

weather = Table(
    "weather",
    metadata,
    Column("latitude_deg", Double, primary_key=True),
    Column("longitude_deg", Double, primary_key=True),
    Column("fetched_at_s", BigInteger, nullable=False),
    Column("packed", LargeBinary, nullable=False),
)

# The fleet's sums, and its frozen forecast.
fleet_days = Table(
    "fleet_days",
    metadata,
    Column("day", Date, primary_key=True),
    Column("kind", String, primary_key=True),
    Column("document", JSON, nullable=False),
)

dispatches = Table(
    "dispatches",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", String, nullable=False),
    Column("state", String, nullable=False),
    Column("first_quarter", Integer, nullable=False),
    Column("end_quarter", Integer, nullable=False),
    Column("signal_first_quarter", Integer, nullable=False),
    Column("signal_end_quarter", Integer, nullable=False),
    Column("made_at_s", BigInteger, nullable=False),
    Column("cancelled_at_s", BigInteger),
    Column("figures", JSON, nullable=False),
    sqlite_autoincrement=True,
)

dispatch_sites = Table(
    "dispatch_sites",
    metadata,
    Column("dispatch_id", Integer, primary_key=True),
    Column("ean", String, primary_key=True),
    Column("signal_czk_kwh", LargeBinary, nullable=False),
    Column("baseline_kw", LargeBinary, nullable=False),
    Column("credit_czk", String, nullable=False),
    Index("ix_dispatch_sites_ean", "ean", "dispatch_id"),
)

# Triggers refuse any update of the next three tables, and any deletion from this one.
# A number with no row in `statements` was erased with its customer.
statement_numbers = Table(
    "statement_numbers",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("corrects", Integer, unique=True),
    Column("issued_at_s", BigInteger, nullable=False),
)

# The days are those of `domain.billing.issued.Scope`. The last two columns are compressed JSON.
statements = Table(
    "statements",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("ean", String, nullable=False, index=True),
    Column("customer_id", String),
    Column("supply_from", Date, nullable=False),
    Column("period_from", Date, nullable=False),
    Column("period_to", Date, nullable=False),
    Column("billed_from", Date),
    Column("billed_to", Date),
    Column("document", LargeBinary, nullable=False),
    Column("inputs", LargeBinary, nullable=False),
)

# Prices and price lists, stored once for all the statements that rest on them.
statement_inputs = Table(
    "statement_inputs",
    metadata,
    Column("digest", String, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)
