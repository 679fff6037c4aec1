"""Something that the desk or ops must know."""

from dataclasses import dataclass
from typing import Literal

Audience = Literal["trading", "ops"]


@dataclass(frozen=True)
class Alert:
    kind: str
    subject: str
    """What it is about, such as a day. A kind fires once for each subject."""
    audience: Audience
    severity: Literal["warning", "critical"]
    message: str
    stage: str = ""
    """Words of the message that say how urgent it is. When they change, a firing alert is sent again."""

    @property
    def id(self) -> str:
        return f"{self.kind}:{self.subject}"
