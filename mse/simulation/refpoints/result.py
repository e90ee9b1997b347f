"""What `mse.refpoints` found, as tables and as text."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mse.assessment.fit_summary import aligned
from mse.metrics import wording

if TYPE_CHECKING:
    import pandas as pd

MEANINGS = {
    "f_msy": "the F with the largest yield",
    "f_msy_lower": "the lowest F with 95% of that yield",
    "f_msy_upper": "the highest F with 95% of that yield",
    "f_p05": "the F with a risk of 5%",
    "f_p05_rule": "the same under the advice rule",
    "f_lim": "the F with a risk of 50%",
    "msy": "yield at f_msy",
    "ssb_msy": "SSB at f_msy",
    "risk_msy": "risk at f_msy",
    "limit": "risk is the chance that SSB is below this",
    "trigger": "the advice rule cuts F in proportion below this SSB",
}


def labelled(name: str, case: str) -> str:
    return f"{name}[{case}]" if case else name


@dataclass(frozen=True, eq=False)
class Refpoints:
    """What `mse.refpoints` found. `found["f_msy"]` is one value, and printing it gives a summary."""

    table: "pd.DataFrame"
    """`name`, `value` and its Monte Carlo `se`. A name such as `f_msy[low_m]`, `f_msy[north]` or `f_msy[low_m/north]`
    is of one operating model or region. Where no operating model is named, the curves are their weighted means."""
    curves: "pd.DataFrame"
    """`yield`, `ssb` and `risk`, each with its `_se`, by `case` (what a name has in brackets), `rule` and `f`."""
    description: list[str]
    """What was simulated."""
    notes: list[str]
    """Why a value is missing, and what else bears on them. Each was also given as a warning."""
    f_label: str
    yield_label: str

    def __getitem__(self, name: str) -> float:
        return float(self.table.set_index("name")["value"][name])

    def __str__(self) -> str:
        lines, rows = [wording.printable(line) for line in self.description], self.table.set_index("name")
        for i, case in enumerate(self.curves["case"].unique()):
            cells = [("", "value", "se")]
            for name in MEANINGS:
                value, se = rows.loc[labelled(name, case)]
                form = wording.number_format([value], [se])
                cells.append(
                    (labelled(name, case), wording.number(value, form), wording.number(se, form) if se else "")
                )
            meanings = ["", *MEANINGS.values()] if i == 0 else [""] * len(cells)
            width = max(map(len, table := aligned(cells)))
            lines += ["", *(f"{row:<{width}}  {text}".rstrip() for row, text in zip(table, meanings, strict=True))]
        return "\n".join(lines)
