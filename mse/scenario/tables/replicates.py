"""The column of a table that tells its draws apart."""

from dataclasses import replace

from mse.scenario.tables import headers
from mse.scenario.tables.contents import Table

_STAND_INS = ("iter", "iteration", "draw", "sim", "simulation")
"""What FLR, Stan and openMSE call a replicate."""


def replicate_column(table: Table) -> int | None:
    """Another name than `replicate` counts only beside other keys: alone, it may start again with each chain."""
    dims = [headers.dimension(title) for title in table.header]
    if "replicate" in dims:
        return dims.index("replicate")
    has_keys = any(dims) or any(headers.bin_label(title) is not None for title in table.header)
    found = (i for i, title in enumerate(table.header) if headers.plain(title) in _STAND_INS)
    return next(found, None) if has_keys else None


def count_replicates(table: Table) -> int:
    """0 for a table without such a column."""
    position = replicate_column(table)
    return 0 if position is None else len(table.columns[position].entries().cells)


def with_replicates(table: Table) -> Table:
    """With a column that is headed `replicate`. If it had none, each row is one."""
    position = replicate_column(table)
    if position is None:
        return table.numbered("replicate")
    return replace(table, header=(*table.header[:position], "replicate", *table.header[position + 1 :]))
