"""A scenario: one document and its files, from which operating models, procedures and assessments are built."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, TypeVar

from mse.base.errors import InputError, located, unknown
from mse.base.section import validate
from mse.base.size_limits import check_limit
from mse.base.types import Floats
from mse.base.version import FORMAT_VERSION
from mse.base.whole_numbers import with_whole_numbers
from mse.estimation.known_biology import check_averageable, check_observable, with_mean_future
from mse.estimation.methods import FITTED, WITHOUT_NUMBERS, read_estimator
from mse.estimation.settings import LANGUAGES, EstimatorSettings, FittedSettings
from mse.management.settings import Procedure, read_procedure
from mse.observation.data import System
from mse.population.parts import LANDED_WEIGHT
from mse.scenario import grids
from mse.scenario.build import Built, build, with_history
from mse.scenario.build_model import check_years
from mse.scenario.conditioning import Source, conditioned_tree, own_keys, read_last_catch, with_drawn_keys
from mse.scenario.files import Files
from mse.scenario.merge import Tree, lineage, merge, nested, with_defaults
from mse.scenario.model_schema import Conditioning, Units
from mse.scenario.schema import MODEL_KEYS, PROSE, Document, OmSection
from mse.scenario.titles import Titles, read_titles

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class OperatingModel(Built):
    name: str
    weight: float
    tree: Tree
    source: Source | None
    """The assessment that it is conditioned on."""
    own_keys: tuple[str, ...]
    """Those that it sets in place of that assessment."""


@dataclass(frozen=True, eq=False)
class Estimator:
    system: System
    """As the estimator assumes it; for one that fits no model, the operating model's."""
    settings: Any
    units: Units
    tree: Tree
    """The keys of that system."""


class Scenario:
    """A validated experiment. `mse.load` makes one, and the other public functions take one in place of a path."""

    def __init__(self, name: str, document: Tree, files: Files) -> None:
        self.name, self.document, self.files = name, document, files
        self.fit_states: dict[str, Mapping[str, Floats]] = {}
        """Of the assessments that operating models are conditioned on, once fitted, by `Source.digest`."""
        self._built: dict[Any, Any] = {}
        with located(name):
            for key in document.keys() - {*Document.model_fields, *MODEL_KEYS}:
                raise InputError(unknown("key", key, [*Document.model_fields, *MODEL_KEYS]), key)
            self.settings = validate(Document, {k: v for k, v in document.items() if k not in MODEL_KEYS})
            grids.check_bases(self.settings)
            self._oms = grids.operating_models(self.settings)
            self._procedures = grids.procedures(self.settings)
            check_limit("cells", len(self._oms) * len(self._procedures))
        self.om_names, self.procedure_names = tuple(self._oms), tuple(self._procedures)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name}: operating models {list(self.om_names)}, procedures {list(self.procedure_names)}>"
        )

    def _once(self, key: Any, within: str, make: Callable[[], T]) -> T:
        if key not in self._built:
            with located(self.name, within), self.files.passed_over.within(within):
                self._built[key] = make()
        return self._built[key]

    def _named(self, what: str, name: str, known: Any) -> None:
        if name not in known:
            raise InputError(unknown(what, name, known), file=self.name)

    @property
    def has_operating_models(self) -> bool:
        """False for a file that holds an assessment alone."""
        settings = self.settings
        return bool(settings.procedures or settings.oms or settings.om_grid or settings.assessment is None)

    @cached_property
    def base_tree(self) -> Tree:
        return {key: value for key, value in self.document.items() if key in MODEL_KEYS}

    @cached_property
    def titles(self) -> Titles:
        return read_titles(self.document, self._procedures)

    def kept(self, om: str) -> list[str]:
        """`run.keep`, with "landings" where the cube's `catch` is something else, and "controls" if there are any."""
        implied = {"landings": self.om(om).system.model.tac != LANDED_WEIGHT, "controls": self._has_controls}
        return [*self.settings.run.keep, *filter(implied.get, implied)]

    @cached_property
    def _has_controls(self) -> bool:
        has_any = any(self.procedure(name).has_controls for name in self.procedure_names)
        return has_any or "closures" in self.settings.run.keep

    def _model_tree(self, layers: list[Tree]) -> tuple[Tree, Source | None]:
        """The base model with some differences laid over it, and the assessment that it is conditioned on."""
        own: Tree = {"conditioned_on": self.document.get("conditioned_on")}
        for layer in layers:
            for key in layer.keys() - {*OmSection.model_fields, *MODEL_KEYS}:
                raise InputError(unknown("key", key, [*OmSection.model_fields, *MODEL_KEYS, "base"]), key)
            own = merge(own, {key: value for key, value in layer.items() if key not in MODEL_KEYS})
        layers = [{key: value for key, value in layer.items() if key in MODEL_KEYS} for layer in layers]
        given = validate(OmSection, own).conditioned_on
        if given is None:
            return reduce(merge, layers, self.base_tree), None
        conditioning = Conditioning(file=given) if isinstance(given, str) else given
        source = self._source(conditioning)
        if conditioning.refit:
            source = self._refitted(source, with_drawn_keys(source, self.base_tree, layers))
        return conditioned_tree(source, self.base_tree, layers), source

    def _refitted(self, source: Source, tree: Tree) -> Source:
        """The assessment with the model `tree`, which holds the parameters to draw."""
        from mse.estimation.structure import assessed_system

        files = self._files_for(source)
        built = self._once(("refitted", source.digest, repr(tree)), "", lambda: build(tree, files, 0))
        redrawn = {key: one for key, one in built.uncertain.items() if not key.startswith("future.")}
        if not redrawn:
            return replace(source, refit=True)
        system = assessed_system(built.system, source.settings)
        digest = files.digest([source.digest, "refit", tree])
        return replace(source, system=system, tree=tree, state=None, digest=digest, refit=True, redrawn=redrawn)

    def _source(self, conditioning: Conditioning) -> Source:
        file, variant, state = conditioning.file, conditioning.variant, None
        if file.lower().endswith(".nc"):
            stored = self.files.fit(file)
            if variant not in (None, stored.variant):
                raise InputError(f"found {variant!r}, but {file} holds a fit of another", "conditioned_on.variant")
            other = self._once(("file", file), "", lambda: Scenario.from_json(stored.scenario))
            variant, state = stored.variant, stored.state
        else:
            other = self._once(("file", file), "", lambda: Scenario(file, self.files.document(file), self.files))
        tree, settings = other.assessment_trees(variant)
        fitted = other.assessment(variant)
        if fitted.settings.method in WITHOUT_NUMBERS or fitted.settings.structure != "spatial" or fitted.settings.pool:
            problem = f"found {file}, expected an age-structured assessment of the areas and fleets as they are"
            raise InputError(problem, "conditioned_on")
        tree, is_annual = _as_assumed(tree, fitted.settings)
        if is_annual and tree["population"].get("seasons", 1) not in (1, [1]):
            problem = f"found {file}, an annual fit of a model with seasons; expected a catch-at-age fit with them"
            raise InputError(f"{problem}, or a model without", "conditioned_on")
        settings = {key: value for key, value in settings.items() if key != "assume"}
        digest = other.files.digest([tree, settings, {k: v.tolist() for k, v in (state or {}).items()}])
        return Source(
            file, fitted.system, fitted.settings, settings, other.base_tree, tree, other.files, state, digest,
            conditioning.uncertainty, read_last_catch(conditioning.last_catch, fitted.system),
        )  # fmt: skip

    def _files_for(self, source: Source | None) -> Files:
        """A stored fit brings its own tables, which win over any of the same name beside this scenario."""
        if source is None or source.files is self.files:
            return self.files
        return replace(self.files, tables=_Overlay(self.files.tables, source.files.tables))

    def om(self, name: str) -> OperatingModel:
        self._named("operating model", name, self._oms)

        def make() -> OperatingModel:
            layers, weight = self._oms[name]
            tree, source = self._model_tree(layers)
            built = build(tree, self._files_for(source), self.settings.run.future_years)
            system = built.system if source else with_history(built.system)
            own = own_keys(source, tree, layers) if source else ()
            parts: dict[str, Any] = vars(built) | {"system": system}
            return OperatingModel(**parts, name=name, weight=weight, tree=tree, source=source, own_keys=own)

        return self._once(("om", name), f"in operating model {name}" * bool(self._oms[name][0]), make)

    def procedure(self, name: str) -> Procedure:
        self._named("procedure", name, self._procedures)
        return self._once(("procedure", name), "", lambda: read_procedure(self._procedures[name], f"procedures.{name}"))

    def procedure_keys(self, name: str) -> Tree:
        """As written, over those of its `base`."""
        self._named("procedure", name, self._procedures)
        return self._procedures[name]

    def assessment_trees(self, variant: str | None) -> tuple[Tree, Tree]:
        """The model and the estimator's settings of a variant, as written."""
        with located(self.name):
            if self.settings.assessment is None:
                raise InputError("missing; expected an [assessment] table that names a `method`", "assessment")
            tree = {**self.base_tree, "assessment": self.settings.assessment}
            if variant is not None:
                self._named("variant", variant, self.settings.variants)
                tree = reduce(merge, lineage(self.settings.variants, variant, "variants"), tree)
        tree.pop("description", None)
        return tree, tree.pop("assessment", {})

    def assessment(self, variant: str | None = None) -> Estimator:
        def make() -> Estimator:
            from mse.estimation.structure import assessed_system

            tree, written = self.assessment_trees(variant)
            if (method := written.get("method")) not in list(FITTED):
                found = "missing" if method is None else f"found {method!r:.60}"
                raise InputError(f"{found}; expected a model to fit: {', '.join(FITTED)}", "assessment.method")
            settings = read_estimator(written, "assessment")
            tree, is_annual = _as_assumed(tree, settings)
            tree = _without_ages(tree) if settings.method == "production" else tree
            if settings.method in WITHOUT_NUMBERS and not tree.get("recruitment"):
                tree = {**tree, "recruitment": {"curve": "mean", "r0": 1.0}}
            built = build(tree, self.files, 0)
            system = built.system.by_year() if is_annual else built.system
            return Estimator(assessed_system(system, settings), settings, built.units, tree)

        return self._once(("assessment", variant), f"in variant {variant}" if variant else "", make)

    def _estimator_trees(self, om: str, name: str) -> tuple[Tree, Tree, Source | None]:
        """An estimator's settings as written, and the model that it starts from."""
        model = self.om(om)
        conditioned = self.document.get("conditioned_on") is not None
        has_base = conditioned or "population" in self.base_tree
        base = self._once("base", "", lambda: self._model_tree([])) if has_base else (model.tree, model.source)

        def written(source: Source | None) -> Tree:
            known: dict[str, Any] = {"perfect": {"method": "perfect"}}
            if assessment := (source.written if source else self.settings.assessment):
                known["assessment"] = assessment
            known |= self.settings.estimators
            self._named("estimator", name, known)
            return reduce(merge, lineage(known, name, "estimators"))

        if written(base[1]).get("based_on") == "om":
            return written(model.source), model.tree, model.source
        fits_model = written(base[1]).get("method") not in ("perfect", "shortcut", *LANGUAGES)
        if fits_model and not has_base and len(self.om_names) > 1:
            problem = 'there is no base model to assume; expected `conditioned_on` at the top, or based_on = "om"'
            raise InputError(problem, f"estimators.{name}")
        return written(base[1]), *base

    def estimator(self, om: str, name: str) -> Estimator:
        def make() -> Estimator:
            written, tree, source = self._estimator_trees(om, name)
            settings, model = read_estimator(written, f"estimators.{name}"), self.om(om)
            if not isinstance(settings, EstimatorSettings):
                return Estimator(model.system, settings, model.units, model.tree)
            if "tac" in settings.assume:
                problem = "found `tac`, but an estimator knows what the TAC counts; expected it at the top"
                raise InputError(problem, f"estimators.{name}.assume")
            tree = {key: value for key, value in tree.items() if key not in ("future", "tac")}
            tree, is_annual = _as_assumed(tree, settings)
            tree |= {"tac": model.tree["tac"]} if "tac" in model.tree else {}
            files, years = self._files_for(source), self.settings.run.future_years
            assumed = self._once((repr(tree), source and source.digest), "", lambda: build(tree, files, years))
            system = assumed.system.by_year() if is_annual else assumed.system
            if isinstance(settings, FittedSettings):
                system = _as_in_loop(system, settings, model.system, f"estimators.{name}")
            return Estimator(system, settings, model.units, tree)

        self.om(om)
        return self._once(("estimator", om, name), f"in estimator {name}", make)

    def function(self, name: str) -> Any:
        """This runs the user's code, which only a simulation may do."""
        with located(self.name):
            return self.files.function(name)

    def functions(self, om: str, procedure: str) -> list[str]:
        """The names of the user's functions that a procedure calls."""
        estimators = [self.estimator(om, name).settings for name in self.procedure(procedure).estimators]
        return [*self.procedure(procedure).functions, *(e.function for e in estimators if e.method in LANGUAGES)]

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with values set by dotted key."""
        files = replace(self.files, callables=dict(self.files.callables))
        document = with_defaults(reduce(merge, nested(with_whole_numbers(files.adopt(changes))), self.document))
        changed = Scenario(self.name, document, files)
        changed.fit_states = self.fit_states
        return changed

    def with_procedures(self, procedures: Tree, seed: int | None = None) -> "Scenario":
        """A copy with these procedures alone. It shares the models that have been built, which depend on neither."""
        run = self.document.get("run", {}) | ({} if seed is None else {"seed": seed})
        changed = Scenario(self.name, self.document | {"procedures": procedures, "run": run}, self.files)
        changed.fit_states = self.fit_states
        changed._built = {key: built for key, built in self._built.items() if key[0] != "procedure"}
        return changed

    def fingerprint(self, om: str, procedure: str | None = None) -> str:
        """A hash of all that determines an operating model's history, or one procedure's future in it."""
        model, run = self.om(om), self.settings.run
        parts: list[Any] = [run.seed, run.future_years, sorted(run.keep), model.tree]
        if model.source:
            parts += [model.source.digest, model.source.uncertainty, model.own_keys]
            parts += [repr(model.source.last_catch)] if model.source.last_catch else []
        if procedure is not None:
            parts.append({k: v for k, v in self._procedures[procedure].items() if k not in PROSE})
            for name in self.procedure(procedure).estimators:
                written, tree, source = self._estimator_trees(om, name)
                fitted = isinstance(self.estimator(om, name).settings, FittedSettings)
                parts += [written, tree if fitted else None, source.digest if fitted and source else None]
            for function in self.functions(om, procedure):
                self.files.signature(function)  # reads its file
        return self._files_for(model.source).digest(parts)

    def to_json(self) -> str:
        """The document with every table and code file that it names."""
        stored = {"format": FORMAT_VERSION, "name": self.name, "document": self.document}
        return json.dumps({**stored, "procedures": self._procedures, "files": self.files.to_json()}, default=str)

    @classmethod
    def from_json(cls, text: str) -> "Scenario":
        stored = json.loads(text)
        return cls(stored["name"], stored["document"], Files.from_json(stored["files"]))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what has been built, and without the folder, which a worker may not see."""
        files = replace(self.files, folder=None, grids={}, signatures={}, modules={}, r_files={})
        return Scenario, (self.name, self.document, files), {"fit_states": self.fit_states}


def _as_assumed(tree: Tree, settings: EstimatorSettings) -> tuple[Tree, bool]:
    """A model with an estimator's differences, and whether the estimator takes it as an annual one.

    For that it keeps its seasons until it has been read.
    """
    assumed, population = merge(tree, settings.assume), settings.assume.get("population")
    asks_for_one = isinstance(population, dict) and population.get("seasons") in (1, [1])
    if asks_for_one and isinstance(tree.get("population"), dict) and "seasons" in tree["population"]:
        assumed = merge(assumed, {"population": {"seasons": tree["population"]["seasons"]}})
    return assumed, asks_for_one or settings.method != "catch_at_age"


def _as_in_loop(assumed: System, settings: FittedSettings, om: System, place: str) -> System:
    """Check what an estimator is told of the years after history, and give it that which is known beforehand."""
    history = assumed.observed.years
    check_years(settings.future_biology_years, history, f"{place}.future_biology_years")
    for name, span in settings.forecast:
        check_years((span[0],) * 2 if isinstance(span, tuple) else None, history, f"{place}.forecast.{name}")
    if settings.observes:
        check_observable(assumed.model, settings, om.model, f"{place}.observes")
    if settings.future_biology_years is None:
        return assumed
    check_averageable(assumed.model, f"{place}.future_biology_years")
    return with_mean_future(assumed, settings.future_biology_years)


def _without_ages(tree: Tree) -> Tree:
    """A production model needs no ages, and can estimate an index's variance, so its scenario may leave them out."""
    population = {"ages": [0, 1], "natural_mortality": 0.2, "weight": 1.0, "maturity": 1.0}
    defaults: Tree = {"population": population}
    if isinstance(surveys := tree.get("surveys"), dict):
        indexed = [name for name, survey in surveys.items() if isinstance(survey, dict) and "index" in survey]
        defaults["surveys"] = {name: {"index": {"sd": 0.0}} if name in indexed else {} for name in surveys}
    return merge(defaults, tree)


class _Overlay(dict[str, Any]):
    """A dictionary seen through a fixed one. What is added goes to the dictionary beneath too."""

    def __init__(self, beneath: dict[str, Any], above: Mapping[str, Any]) -> None:
        super().__init__({**beneath, **above})
        self._beneath = beneath

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, value)
        self._beneath[key] = value
