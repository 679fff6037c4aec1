"""Which price lists each node works with. Nodes read their own folders, and only the leader alerts."""

from dataclasses import astuple, dataclass

from sqlalchemy import Connection

from connectors.database import checkpoints

RENEW_AFTER_S = 120
# A node that has not renewed its report for this long, while another has, is gone.
GONE_AFTER_S = 240
_NAME = "price_lists_by_node"


@dataclass(frozen=True)
class ListReport:
    digest: str
    fault: str | None
    since_s: int
    """When it took up these lists."""
    at_s: int


def load(db: Connection) -> dict[int, ListReport]:
    return {int(node): ListReport(*values) for node, values in checkpoints.load(db, _NAME, {}).items()}


def save(db: Connection, node_number: int, report: ListReport) -> None:
    others = {node: one for node, one in load(db).items() if abs(report.at_s - one.at_s) < GONE_AFTER_S}
    reports = others | {node_number: report}
    checkpoints.save(db, _NAME, {str(node): astuple(one) for node, one in reports.items()})
