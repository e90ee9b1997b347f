"""A finished recording, laid out for the kernels."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.fitting.autodiff.program import Output, chunk_flags, initial_values, lay_out
from mse.fitting.autodiff.sweeps import OUTPUTS, PARAMETERS
from mse.fitting.autodiff.tape import CONSTANT, Tape
from mse.fitting.information import inform_by_columns, inform_by_rows
from mse.fitting.likelihood_sums import MEAN_Q, WEIGHTED_Q, Terms
from mse.fitting.objective import Objective, with_entries
from mse.fitting.parameters import ParameterTable
from mse.fitting.recording import Recording
from mse.kernels.lanes import BLOCK, aligned_zeros

_WAITING_ROWS = 256


class TapedModel:
    """Never changed, so any number of fits may share it."""

    def __init__(self, recording: Recording) -> None:
        self.table = ParameterTable(recording.declarations.parameters.values())
        self.keyed_terms = recording.terms
        self.terms = list(recording.terms.values())
        self._number_rows()
        self._lay_out(recording.tape)

    def count(self, years: int) -> int:
        """How many parameters act within the first `years`."""
        return int(self.program.years[years, PARAMETERS])

    def _number_rows(self) -> None:
        table, targets, years = [], [], []
        first_sample = row = 0
        for term in self.terms:
            count = len(term.samples)
            term.first_row = row
            table.append((term.code, term.option, first_sample, count, row, term.groups))
            targets += [np.repeat([sample.target for sample in term.samples], term.groups), np.full(count, np.nan)]
            years += [np.repeat(term.years, term.groups), term.years]
            first_sample += count
            row += count * (term.groups + 1)
        self.targets: Floats = np.concatenate(targets)
        """Each row's datum, for the penalties."""
        self.row_years: Ints = np.concatenate(years)
        self._term_table = np.array(table)
        samples = [sample for term in self.terms for sample in term.samples]
        self._samples = np.array([(sample.year, sample.predicted.address, sample.scale.address) for sample in samples])
        self._sizes = np.concatenate([term.sizes for term in self.terms])

    def _with_derivatives(self) -> list[tuple[Output, int, int]]:
        """The predictions and scales that depend on parameters, by year, each with its first row and its term."""
        found = []
        for k, term in enumerate(self.terms):
            lasts = term.option in (WEIGHTED_Q, MEAN_Q)
            first_scale = term.first_row + len(term.samples) * term.groups
            for i, sample in enumerate(term.samples if term.weight > 0 else ()):
                found.append((Output(sample.predicted, sample.year, lasts), term.first_row + i * term.groups, k))
                found.append((Output(sample.scale, sample.year, False), first_scale + i, k))
        return sorted((entry for entry in found if entry[0].stored.node != CONSTANT), key=lambda entry: entry[0].year)

    def _lay_out(self, tape: Tape) -> None:
        outputs = self._with_derivatives()
        layouts = lay_out(tape, [entry[0] for entry in outputs], self.table.logged, self.table.units)
        self.program, self._shortcuts = (layout.program for layout in layouts)
        self._is_by_columns = layouts[1].is_by_columns
        self._values = initial_values(tape, layouts[1].size)
        self._slots = np.empty((2, self.targets.size), np.uint32)
        for of_rows, (_, slots, *_) in zip(self._slots, layouts, strict=True):
            of_rows[:] = slots[CONSTANT]
            for (stored, _, _), first, _ in outputs:
                of_rows[first : first + stored.size] = slots[stored.node] + stored.offset + np.arange(stored.size)
        yearly = [(first, output.stored.size, k, output.lasting) for output, first, k in outputs]
        lasting = sorted({k for output, _, k in outputs if output.lasting})
        whole = [(self.terms[k].first_row, len(self.terms[k].samples), k, False) for k in lasting]
        self._outputs = np.array(yearly + whole, np.uint32).reshape(-1, 4)
        reach = chunk_flags(tape, [tape.chunks(output.stored) for output, _, _ in outputs])
        self._reach = np.concatenate([reach, np.ones((len(whole), reach.shape[1]), np.uint8)])

    def new_objective(self) -> Objective:
        program, shortcuts = self.program, self._shortcuts
        chunks = len(program.actions)
        stride = chunks * BLOCK
        weights = np.array([term.weight for term in self.terms], dtype=float)
        results = np.zeros((6, self.targets.size)), np.zeros((len(weights), 2))
        rows_by_year = np.diff(np.r_[0, np.cumsum(self._outputs[:, 1])][[*program.years[:, OUTPUTS], -1]])
        room = max(_WAITING_ROWS, int(rows_by_year.max())) * stride
        if self._is_by_columns:
            room = (self.targets.size + shortcuts.local_slots + shortcuts.carried_slots) * BLOCK
        objective = Objective(
            program=program,
            shortcuts=shortcuts,
            terms=Terms(self._term_table.copy(), weights, self._samples, self._sizes, *results),
            outputs=self._outputs,
            reach=self._reach,
            slots=self._slots,
            observed=np.full(self.targets.size, np.nan),
            values=self._values.copy(),
            adjoint=np.zeros(program.local_slots + program.carried_slots),
            tangents=aligned_zeros((shortcuts.local_slots + chunks * shortcuts.carried_slots) * BLOCK),
            jacobian=aligned_zeros(room),
            kept=np.zeros(chunks, bool),
            information=aligned_zeros(stride * stride),
            stride=stride,
        )
        return with_entries(objective, inform_by_columns if self._is_by_columns else inform_by_rows)
