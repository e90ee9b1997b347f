"""The control file: the model's options and its parameters."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.importers.lines import Line
from mse.importers.ss3.inputs.data_file import SURVEY, DataFile
from mse.importers.ss3.inputs.parameter import Parameter, ParameterReader
from mse.importers.ss3.inputs.selectivity import read_patterns
from mse.importers.ss3.inputs.words import Words

ONE_M, M_AT_AGES, LORENZEN, M_BY_AGE, M_BY_AGE_SMOOTHED, M_BY_MATURITY, LORENZEN_OVER_AGES = range(7)
VON_BERTALANFFY, RICHARDS, CESSATION = 1, 2, 8
MATURE_BY_LENGTH, MATURE_BY_AGE, MATURITY_AT_AGE, OUTPUT_AT_AGE, MATURITY_AT_LENGTH = 1, 2, 3, 4, 6
RICKER, BEVERTON_HOLT, NO_CURVE, FLAT_TOPPED = 2, 3, 4, 6
SIMPLE_Q, MIRRORED_Q, Q_WITH_POWER, MIRRORED_Q_WITH_OFFSET = 1, 2, 3, 4
_POPE, _ALL_F_ESTIMATED, _HYBRID = 1, 2, 3
_NEVER = 99
"""The phase in which a fleet's F stops being solved, if it never does."""
_DETAILS_FOLLOW = -9998
_OTHER_CURVES = {5: "hockey stick", 7: "survivorship", 8: "Shepherd", 9: "Ricker-power", 10: "by alpha and beta"}


class Sex(NamedTuple):
    mortality: list[Parameter]
    growth: list[Parameter]
    """Two lengths and a rate, and for some curves a shape."""
    spread: list[Parameter]
    weight: list[Parameter]


class Catchability(NamedTuple):
    line: Line
    link: int
    mirrored: int
    has_bias_adjustment: bool
    floats: bool
    log_q: Parameter
    power_or_offset: Parameter | None
    added_sd: Parameter | None


@dataclass
class Recruits:
    """The settings of the deviations. A phase below 0 is off."""

    line: Line
    option: int
    main_years: range
    main_phase: int
    ramp_years: Floats
    ramp_height: float = 1.0
    first_early_year: int = 0
    early_phase: int = -1
    late_phase: int = 0
    late_weight: float = 1.0
    bounds: tuple[float, float] = (-5.0, 5.0)
    given: dict[int, tuple[Line, float]] = field(default_factory=dict)


class ControlFile:
    def __init__(self, words: Words, data: DataFile, last_phase: int) -> None:
        self._words, self._data = words, data
        self.has_weights_file = words.switch("the switch for wtatage.ss")
        self.weights_line = words.line
        n_shares = self._read_settlement()
        self._reader = reader = ParameterReader(words, last_phase, self._block_designs())
        self.parameters = reader.all
        words.skip("the check on the bounds of varying parameters")
        generation = [words.whole("the switch for generated parameter lines", 0, 2) for _ in range(5)]
        self._read_biology(n_shares)
        reader.read_variation(generation[0])
        if words.numbers(10, "a switch for seasonal biology").any():
            words.stop("seasonal effects on biology")
        self._read_curve()
        reader.read_variation(generation[1])
        self._read_recruits()
        self._read_fishing()
        self._read_catchability()
        reader.read_variation(generation[2])
        self.by_length, self.by_age = read_patterns(words, reader, data)
        self._read_thetas()
        reader.read_variation(generation[4])
        self._read_weighting()

    def _read_settlement(self) -> int:
        """Gives the number of parameters for the shares of recruits, which mean nothing with one settlement."""
        words = self._words
        for what in ("growth patterns", "platoons"):
            if (count := words.whole(f"the number of {what}", 1, 99)) > 1:
                words.stop(f"{count} {what}")
        method = words.whole("the method of distributing recruits", 2, 4)
        words.skip("the switch for recruitment by area")
        if (count := words.whole("the number of settlements", 0, 999)) > 1:
            words.stop(f"{count} settlements")
        words.skip("an unused option")
        if count:
            _, month, _, age = words.numbers(4, "a settlement's growth pattern, month, area and age")
            if (month, age) != (1, 0):
                words.lack(f"settlement in month {month:g} at age {age:g}")
        return {2: 3, 3: 1, 4: 0}[method]

    def _block_designs(self) -> list[list[range]]:
        words, years = self._words, self._data.years

        def block() -> range:
            first, last = words.whole("the first year of a block"), words.whole("the last year of a block")
            # Codes stand for the year before the first, and for the end of the forecast.
            return range(years[0] - 1 if first == -1 else first, (years[-1] + 1 if last == -2 else last) + 1)

        designs = range(words.whole("the number of designs of blocks", 0, 999))
        counts = [words.whole("the number of blocks in a design", 0, 999) for _ in designs]
        return [[block() for _ in range(count)] for count in counts]

    def _read_biology(self, n_shares: int) -> None:
        words, reader, data = self._words, self._reader, self._data
        n_mortality = self._read_mortality_options()
        self._read_growth_options()
        self._read_maturity_options()
        if words.whole("the option for hermaphroditism", -1, 1):
            words.stop("hermaphroditism")
        self.offset_approach = words.whole("the approach to offsets", 1, 3)
        self.sexes: list[Sex] = []
        for sex in ("females'", "males'")[: data.n_sexes]:
            mortality = reader.several(n_mortality, f"the {sex} M")
            growth = reader.several(3 if self.growth_model == VON_BERTALANFFY else 4, f"the {sex} growth")
            spread = reader.several(2, f"the {sex} spread of length")
            self.sexes.append(Sex(mortality, growth, spread, reader.several(2, f"the {sex} weight at length")))
            if len(self.sexes) == 1:
                self.maturity, self.fecundity = reader.several(2, "maturity"), reader.several(2, "fecundity")
        reader.several(n_shares, "the distribution of recruits")
        self.cohort_growth = reader.long("the growth of cohorts")
        reader.several(7 * any(sd[0] < 0 for _, sd in data.ageing_errors), "ageing error")
        self.multipliers = {
            gear.number: reader.long(f"the catch multiplier of {gear.name}")
            for gear in data.gears
            if gear.has_multiplier
        }
        self.female_share = reader.long("the fraction female")

    def _read_mortality_options(self) -> int:
        """Gives the number of each sex's parameters."""
        words, data = self._words, self._data
        self.mortality_type = kind = words.whole("the type of M", ONE_M, LORENZEN_OVER_AGES)
        self.mortality_line = words.line
        if kind == M_AT_AGES:
            self.mortality_ages = words.rising(words.whole("the number of ages of M", 1, 300), "ages of M")
            return len(self.mortality_ages)
        if kind in (M_BY_AGE, M_BY_AGE_SMOOTHED):
            self.mortality_by_age = words.numbers(data.n_sexes * len(data.ages), "M", 0).reshape(data.n_sexes, -1)
            return 0
        if kind == M_BY_MATURITY:
            return 6 if words.whole("the option of M by maturity", 1, 3) == 3 else 4
        words.numbers({ONE_M: 0, LORENZEN: 1, LORENZEN_OVER_AGES: 2}[kind], "a reference age of M")
        return 1

    def _read_growth_options(self) -> None:
        words = self._words
        self.growth_model = words.whole("the growth model", 1, 8)
        if self.growth_model not in (VON_BERTALANFFY, RICHARDS, CESSATION):
            words.stop(f"growth model {self.growth_model} (k by age)")
        self.young_age = words.number("the age of the first length", 0)
        self.old_age = words.number("the age of the second length", self.young_age + 1e-6)
        if self.growth_model == CESSATION:
            self.young_age = 0.0
        self.plus_group_decay = words.number("the decay within the plus group")
        words.skip("a placeholder for growth")
        self.added_length_sd = words.number("the sd added to lengths at age", 0)
        self.added_length_sd_line = words.line
        self.spread_pattern = words.whole("the pattern of the spread of length", 0, 4)
        if self.spread_pattern == 4:
            words.lack("pattern 4 of the spread of length (lognormal)")

    def _read_maturity_options(self) -> None:
        words, data = self._words, self._data
        self.maturity_option = option = words.whole("the option for maturity", 1, 6)
        if option == 5 and not self.has_weights_file:
            words.lack("maturity option 5 (disabled) without wtatage.ss")
        sizes = {MATURITY_AT_AGE: len(data.ages), OUTPUT_AT_AGE: len(data.ages), MATURITY_AT_LENGTH: len(data.bins)}
        self.maturity_values = words.numbers(sizes.get(option, 0), "a maturity or fecundity", 0)
        self.first_mature_age = int(words.number("the first mature age", 0, data.ages[-1]))
        self.fecundity_option = words.whole("the option for fecundity", 1, 5)

    def _read_curve(self) -> None:
        words, reader = self._words, self._reader
        self.curve = words.whole("the stock-recruit function", 2, 10)
        if self.curve in _OTHER_CURVES:
            words.stop(f"stock-recruit function {self.curve} ({_OTHER_CURVES[self.curve]})")
        self.starts_on_curve = words.switch("the switch for steepness in the first equilibrium")
        words.skip("an unused option")
        self.log_r0, self.steepness, self.sigma, self.regime, self.autocorrelation = map(
            reader.long, ("ln R0", "steepness", "sigmaR", "the regime of recruitment", "recruits' autocorrelation")
        )

    def _read_recruits(self) -> None:
        words, reader, years = self._words, self._reader, self._data.years
        option = words.whole("the option for recruitment deviations", 0, 4)
        line = words.line
        first, last = words.whole("the first main deviation's year"), words.whole("the last main deviation's year")
        phase = reader.in_force(words.whole("the phase of the main deviations"))
        oldest = years[0] - self._data.ages[-1]
        main_years = range(max(first, oldest), min(last, years[-1]) + 1)
        ramp = np.array([years[0] - 1000, oldest, main_years.stop - 1, years[-1] + 1], float)
        self.recruits = recruits = Recruits(line, option, main_years, phase, ramp)
        if not words.switch("the switch for advanced options of recruitment"):
            return
        early = words.whole("the first early deviation's year")
        recruits.first_early_year = max(early if early > 0 else main_years.start + early, oldest)
        early_phase = reader.in_force(words.whole("the phase of the early deviations"))
        recruits.early_phase = early_phase if early else -1
        recruits.late_phase = reader.in_force(words.whole("the phase of the late deviations"))
        recruits.late_weight = words.number("the lambda of the late deviations", 0)
        recruits.ramp_years = words.numbers(4, "a year of the bias ramp")
        recruits.ramp_height = words.number("the height of the bias ramp", -3)
        if words.whole("the period of cycles in recruitment", 0, 999):
            words.stop("cycles in recruitment")
        recruits.bounds = words.number("the lowest deviation", high=0), words.number("the highest deviation", 0)
        for _ in range(words.whole("the number of given deviations", 0, 2000)):
            year, value = words.whole("the year of a deviation"), words.number("a deviation")
            recruits.given[year] = words.line, value

    def _read_fishing(self) -> None:
        words, data = self._words, self._data
        words.skip("the ballpark F")
        self.ballpark_year = words.whole("the year of the ballpark F")
        method = words.whole("the F method", 1, 4)
        if method == _POPE:
            words.lack("F method 1 (Pope's approximation)")
        self.highest_f = words.number("the highest F", 1e-3)
        self.estimated_f: set[int] = set()
        """The fleets whose F is a parameter. The others take their catch exactly."""
        if method == _ALL_F_ESTIMATED:
            words.skip("the starting F")
            self._note_f_phase([gear.number for gear in data.fleets])
            self._refuse_details(words.whole("the number of details of F", 0))
        elif method > _HYBRID:
            for _ in words.rows(3, "the fleets' F methods"):
                if words.is_next(_DETAILS_FOLLOW):
                    words.skip("the end of the list")
                    words.stop("details of F by year")
                fleet = words.whole("a fleet", 1, len(data.gears))
                words.skip("its starting F")
                self._note_f_phase([fleet])
        if method >= _HYBRID:
            words.skip("the iterations of the hybrid F")
        self.start_f = {
            gear.number: self._reader.short(f"the initial F of {gear.name}")
            for gear in data.gears
            if gear.kind != SURVEY and gear.catch.get(data.years[0] - 1, (0.0, 0.0))[0]
        }

    def _note_f_phase(self, fleets: list[int]) -> None:
        phase = self._words.whole("the phase of F")
        if phase < 0:
            self._words.lack("an F that is fixed")
        elif phase != _NEVER and self._reader.in_force(phase) >= 0:
            self.estimated_f.update(fleets)

    def _refuse_details(self, count: int) -> None:
        if count:
            self._words.lack("details of F by year")
        self._words.numbers(6 * count, "a detail of F")

    def _read_catchability(self) -> None:
        words, reader, gears = self._words, self._reader, self._data.gears
        rows = {}
        for _ in words.rows(6, "the settings of catchability"):
            fleet = words.whole("the fleet of a catchability", 1, len(gears))
            if (link := words.whole("its link", 1, 6)) > MIRRORED_Q_WITH_OFFSET:
                words.stop(f"link {link} of catchability (an added offset)")
            is_mirror = link in (MIRRORED_Q, MIRRORED_Q_WITH_OFFSET)
            mirrored = words.whole("the fleet that it mirrors", *((1, fleet - 1) if is_mirror else (-999, 999)))
            switches = [words.switch(f"its switch for {what}") for what in ("an extra sd", "bias", "floating")]
            rows[fleet] = words.line, link, mirrored, switches
        self.catchability: dict[int, Catchability] = {}
        for fleet, (line, link, mirrored, (has_sd, is_adjusted, floats)) in sorted(rows.items()):
            name = gears[fleet - 1].name
            log_q = reader.long(f"ln q of {name}")
            second = reader.long(f"the power or offset of q of {name}") if link >= Q_WITH_POWER else None
            added_sd = reader.long(f"the extra sd of {name}") if has_sd else None
            self.catchability[fleet] = Catchability(line, link, mirrored, is_adjusted, floats, log_q, second, added_sd)

    def _read_thetas(self) -> None:
        count = max((one.theta for one in self._data.processing if one.likelihood), default=0)
        for one in self._data.processing:
            if one.likelihood == 3:
                raise one.line.error("found likelihood 3 of samples (Tweedie), which cannot be refitted")
        self.log_thetas = self._reader.several(count, "the Dirichlet-multinomial")

    def _read_weighting(self) -> None:
        words, n_gears = self._words, len(self._data.gears)
        if words.whole("the switch for 2D_AR1 selectivity", 0, 2):
            words.stop("2D_AR1 selectivity")
        words.switch("the switch for parameters of tags")
        self.adjustments: dict[tuple[int, int], float] = {}
        """Of variances, by kind of data and fleet."""
        for _ in words.rows(3, "the adjustments of variance"):
            kind, fleet = words.whole("the kind of an adjustment", 1, 99), words.whole("its fleet", 0, 999)
            self.adjustments[kind, fleet] = words.number("an adjustment of variance")
        words.skip("the last phase of lambdas", "the switch for the sd offset")
        self.lambdas: dict[tuple[int, int], float] = {}
        """In the last phase, by component and fleet."""
        for _ in words.rows(5, "the lambdas"):
            component = words.whole("the component of a lambda", 1, 99)
            fleet = min(words.whole("its fleet"), n_gears)
            words.skip("its phase")
            self.lambdas[component, fleet] = words.number("a lambda", 0)
            words.skip("its method of size compositions")
        if words.whole("the switch for more standard errors", 0, 2):
            words.skip_to_close()
        words.close()
