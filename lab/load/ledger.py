"""Where every packet went."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from lab import LabError
from lab.waiting import wait_until


@dataclass(frozen=True)
class Ledger:
    """Each figure is read from a counter of its own. None is worked out from the others."""

    offered: int = 0
    delivered: int = 0
    lost: Counter[str] = field(default_factory=Counter)

    @property
    def unexplained(self) -> int:
        return self.offered - self.delivered - self.lost.total()

    def since(self, earlier: "Ledger") -> "Ledger":
        return Ledger(self.offered - earlier.offered, self.delivered - earlier.delivered, self.lost - earlier.lost)

    def __str__(self) -> str:
        rows = [("offered", self.offered), ("delivered", self.delivered), *sorted((+self.lost).items()),
                ("unexplained", self.unexplained)]
        return "\n".join(f"{name:<40}{count:>16,}" for name, count in rows)


def settle(read: Callable[[], Ledger]) -> Ledger:
    """Once the load has stopped, waits for the packets that are still on their way."""
    def balanced() -> Ledger | None:
        ledger = read()
        return None if ledger.unexplained else ledger

    try:
        return wait_until("every packet is accounted for", balanced)
    except LabError as error:
        raise LabError(f"{error}\n{read()}") from None
