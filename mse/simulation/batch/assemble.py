"""Joining finished work into the cube, a bounded number of replicates at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mse.cube.layout import Block, Layout, fit_message
from mse.cube.netcdf import replicates_per_write
from mse.metrics.settings import read_metrics
from mse.metrics.user_metrics import block_metrics
from mse.simulation.batch.request import Cell, Request
from mse.simulation.batch.store import Store

Write = Callable[[int, int | None, int, Block], None]


@dataclass
class Tally:
    """What went wrong in a run, for telling the user."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, cell: Cell, replicates: range, block: Block) -> None:
        failed = block["failed"] == 1
        self.counts["simulations"] += len(replicates)
        self.counts["fits"] += int(np.count_nonzero((block["fit_status"] >= 0).any(axis=-1)))
        self.counts["failed fits"] += int(np.count_nonzero((block["fit_status"] > 0).any(axis=-1)))
        self.counts["fallbacks"] += int(np.count_nonzero((block["fallback"] == 1).any(axis=-1)))
        for kind, found in (("failed", failed), ("warned", ~failed & (block["message"] != ""))):
            self.counts[kind] += int(np.count_nonzero(found))
            if found.any() and kind not in self.examples:
                i = int(found.argmax())
                place = f"replicate {replicates[i]} of operating model {cell.om!r} under {cell.procedure!r}"
                self.examples[kind] = f"The first is {place}: {block['message'][i]}"

    @property
    def all_failed(self) -> bool:
        return self.counts["failed"] == self.counts["simulations"]

    def warnings(self) -> Iterator[str]:
        counts = self.counts
        for kind, verb in (("failed", "failed"), ("warned", "gave a warning")):
            if counts[kind]:
                yield f"{counts[kind]:,} of {counts['simulations']:,} simulations {verb}. {self.examples[kind]}"
        if counts["failed fits"]:
            yield f"{counts['failed fits']:,} of {counts['fits']:,} fits failed"
        if counts["fallbacks"]:
            yield f"a procedure's fallback gave the advice in {counts['fallbacks']:,} of the simulated years"


def merge(request: Request, layout: Layout, store: Store, write: Write, advance: Callable[[int], None]) -> Tally:
    """Users' metrics are computed here, so that changing one needs no new simulation."""
    tally, step = Tally(), replicates_per_write(layout)
    metrics = read_metrics(request.scenario.document)
    for i, om in enumerate(request.oms):
        for position in range(0, len(request.replicates), step):
            replicates = request.replicates[position : position + step]
            history = store.read(Cell(om, None), replicates, layout.history, layout)
            write(i, None, position, history)
            for j, procedure in enumerate(request.procedures):
                block = store.read(Cell(om, procedure), replicates, layout.future, layout)
                if metrics.functions:
                    from mse.cube.memory import block_dataset

                    simulated = {name: values for name, values in block.items() if not name.startswith("metric_")}
                    dataset = block_dataset(layout, om, procedure, replicates, history | simulated)
                    _add_metrics(block, replicates, *block_metrics(metrics, request.scenario.function, dataset))
                tally.add(Cell(om, procedure), replicates, block)
                write(i, j, position, block)
                advance(len(replicates))
    return tally


def _add_metrics(block: Block, replicates: range, values: Block, warnings: dict[int, str]) -> None:
    block |= values
    for number, text in warnings.items():
        i = replicates.index(number)
        block["message"][i] = block["message"][i] or fit_message(text)
