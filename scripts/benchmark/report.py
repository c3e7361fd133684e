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

    def cells(self):
        ratio = self.ours / self.theirs if self.theirs else float(self.ours)
        return (
            self.title,
            self._amount(self.ours),
            f"{self.rival}: {self._amount(self.theirs)}",
            f"{ratio:.2f}",
            f"≤ {self.limit:.3g}",
            "yes" if ratio <= self.limit else "**no**",
        )

    def _amount(self, value):
        return f"{value:.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}".strip()


def table(rows):
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
