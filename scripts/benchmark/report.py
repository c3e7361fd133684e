"""The results, as a Markdown table."""

from dataclasses import dataclass

HEADINGS = ("Measure", "Zora", "Compared with", "Ratio", "Target", "Met")


@dataclass
class Row:
    title: str
    unit: str
    ours: float
    rival: str
    theirs: float
    limit: float
    is_a_floor: bool = False

    def cells(self):
        ratio = self.ours / self.theirs if self.theirs else float(self.ours)
        is_met = ratio >= self.limit if self.is_a_floor else ratio <= self.limit
        return (
            self.title,
            self._amount(self.ours),
            f"{self.rival}: {self._amount(self.theirs)}",
            f"{ratio:.2f}",
            f"{'≥' if self.is_a_floor else '≤'} {self.limit:.3g}",
            "yes" if is_met else "**no**",
        )

    def _amount(self, value):
        return f"{value:.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}".strip()


def table(rows):
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
