"""What each column of a table is used for. Columns are given by their index."""

from dataclasses import dataclass, field


@dataclass
class Roles:
    x: int
    y: int
    values: list[int] = field(default_factory=list)
    # By what they give, such as "wafer", "test number", "hard bin" or "attempt".
    named: dict[str, list[int]] = field(default_factory=dict)
    beside: dict[int, dict[str, int]] = field(
        default_factory=dict
    )  # by value column: its unit, limits, flags
    times: list[int] = field(default_factory=list)
    skipped: dict[int, str] = field(default_factory=dict)

    def free(self, count: int) -> list[int]:
        taken = {
            self.x,
            self.y,
            *self.values,
            *self.skipped,
            *(at for ats in self.named.values() for at in ats),
            *(at for ats in self.beside.values() for at in ats.values()),
        }
        return [at for at in range(count) if at not in taken]
