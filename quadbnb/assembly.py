"""From a prepared problem and its options to the parts of a search."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bnb.algebra.cut import AnyInequality, Cut
from bnb.branching import RULES
from bnb.common import InputError, Solution
from bnb.gap import cutoff_for
from bnb.limits import Deadline
from bnb.protocols import Objective, Problem
from bnb.reformulation.prepared import Prepared
from bnb.search.debug import DebugSolution
from bnb.search.plugins import Plugin, Scheduled, name_of
from bnb.search.point import Context
from bnb.search.setup import Setup
from bnb.search.translation import Translation
from bnb.selection import SELECTORS
from cuts.families import Family, FixedRows
from cuts.manager import CutManager
from quadbnb import plugins
from quadbnb.options import Options, with_defaults, without_default
from quadbnb.recipes import recipe_for
from quadbnb.recipes.recipe import PluginEntry, RelaxationEntry
from relaxations.plugin import PluginRelaxation

CONSTRAINED_TOLERANCE = 1e-6
"""What a gap of zero means once a constraint makes continuous variables part of the solution."""
MOST_RESTARTS = 8

_WORDS = {
    "relaxation": "relaxation",
    "cuts": "cut family",
    "constraints": "constraint",
    "heuristics": "heuristic",
    "branching": "branching rule",
    "node_selection": "node selector",
}


def prepare(problem: Problem, options: Options) -> Prepared:
    """What to search in place of the user's problem, in that problem's sense."""
    if options.flows and "flow" not in problem.free_blocks:
        raise InputError(f"flows are part of ufl and cfl solutions only, not of {problem.kind}")
    prepared = recipe_for(problem.kind).prepare(problem, options)
    return dataclasses.replace(prepared, maximise=problem.objective_traits().maximise)


class Assembly:
    """Resolves every name, and refuses what cannot apply, before any work is done."""

    def __init__(self, prepared: Prepared, options: Options, deadline: Deadline) -> None:
        self._problem = problem = prepared.problem
        self._options, self._maximise = options, prepared.maximise
        self.recipe = recipe = recipe_for(problem.kind)
        self._offset, self.translation = prepared.offset, prepared.translation(problem)
        self._same = Translation(problem)
        self._built_in: list[Any] = []
        self.debug_solution: Solution | None = None
        self._loaded = plugins.Loaded.of(options.plugins)
        self.notes: list[str] = []
        own = [FixedRows(k, v, problem.variables) for k, v in problem.own_constraints().items()]
        self.constraints = self._families(
            "constraints", [*own, *options.constraints, *self._loaded["constraints"]]
        )
        constrained = frozenset(block for family in self.constraints for block in family.needs)
        self._context = Context(problem, deadline, options.seed, options.gap, constrained)
        self._context.memory_limit, self._context.build_lp = options.memory_limit, recipe.lp
        asked = self._families("cuts", self._with_loaded("cuts", options.cuts))
        name, entry = self._relaxation(self._still_valid(asked))
        if not entry.is_lp:
            self._context.without_lp = f"relaxation {name!r} {self._lack_of_lp()}"
        self.cuts = self._with_own_cuts(entry, asked)
        policy = entry.policy.with_rounds(options.cut_rounds)
        self.manager = CutManager(
            self._context, self.translation, [*self.constraints, *self.cuts], policy, entry.holds
        )
        self._context.constraint_rows = self.manager.constraint_rows
        self.manager.record = [] if options.record else None
        self.setup = self._setup(name, entry)
        self.setup.objective_limit = min(prepared.objective_limit, self.setup.refused_from)

    def watch(self, solution: Solution, patient: bool = False) -> DebugSolution:
        """Stop the run if a cut or bound removes this solution, which is in the stated terms."""
        self.debug_solution = solution
        columns = max((family.columns for family in self.cuts), default=0)
        debug = DebugSolution(self._problem, self.translation, solution, patient, columns)
        self.setup.debug = self.manager.debug = debug
        return debug

    def loaded_plugins(self) -> list[Any]:
        """The objects that the `plugins` option stands for, each once."""
        found = (plugin for plugins in self._loaded.by_kind.values() for plugin in plugins)
        return list({id(plugin): plugin for plugin in found}.values())

    def _with_loaded(self, kind: str, given: Sequence[Any] | None) -> list[Any]:
        """Loaded plugins are on, unless the option names one of them or is `none`."""
        if given is None:
            return list(self._loaded[kind])
        loaded = {name_of(plugin) for plugin in self._loaded[kind]}
        choosing = not given or any(name_of(item) in loaded for item in given)
        return [*without_default(given), *(() if choosing else self._loaded[kind])]

    def _find(self, kind: str, item: Any, built_in: Mapping[str, Callable[[], Any]]) -> Any:
        if isinstance(item, Scheduled):
            return dataclasses.replace(item, plugin=self._find(kind, item.plugin, built_in))
        if not isinstance(item, str):
            return plugins.instance_of(item)
        loaded = {name_of(plugin): plugin for plugin in self._loaded[kind]}
        if item in loaded:
            return loaded[item]
        if item in built_in:
            self._built_in.append(built_in[item]())
            return self._built_in[-1]
        found = plugins.load_installed(item)
        if found is not None and kind in plugins.kinds_of(found):
            return plugins.instance_of(found)
        choices = ", ".join([*built_in, *loaded]) or "none"
        raise InputError(
            f"unknown {_WORDS[kind]} {item!r} for {self._problem.kind}; choose from: {choices}"
        )

    def _terms_of(self, plugin: Any) -> Translation:
        """Ours work on the problem that is searched, and the user's on the one that was stated."""
        target = plugin.plugin if isinstance(plugin, Scheduled) else plugin
        return self._same if any(target is own for own in self._built_in) else self.translation

    def _builders(
        self, kind: str, entries: Mapping[str, PluginEntry]
    ) -> dict[str, Callable[[], Any]]:
        def builder(name: str) -> Callable[[], Any]:
            def build() -> Any:
                if (reason := entries[name].unfit(self._problem)) is not None:
                    raise InputError(f"{_WORDS[kind]} {name!r} cannot apply: {reason}")
                return entries[name].build(self._problem)

            return build

        return {name: builder(name) for name in entries}

    def _families(self, kind: str, items: Sequence[Any]) -> list[Family]:
        built_in = self._builders(kind, self.recipe.cuts if kind == "cuts" else {})
        families: list[Family] = []
        for place, item in enumerate(items):
            if isinstance(item, str) and any(item == family.name for family in families):
                continue
            if isinstance(item, Cut | AnyInequality):
                item = FixedRows(f"{kind}[{place}]", item, self.translation.problem.variables)
            item = self._find(kind, item, built_in)
            if kind == "cuts" and "constraints" in plugins.kinds_of(item):
                raise InputError(f"{name_of(item)!r} is a constraint, not a cut family")
            families.append(Family(item, _WORDS[kind], self._terms_of(item)))
        return families

    def _still_valid(self, families: list[Family]) -> list[Family]:
        constrained = self._context.constrained
        return [f for f in families if not (f.rests_on_optimality and f.voided_by(constrained))]

    def _lack_of_lp(self) -> str:
        others = [repr(name) for name, entry in self.recipe.relaxations.items() if entry.is_lp]
        advice = f"use {' or '.join(others)}" if others else f"none of {self._problem.kind}'s has"
        return f"has no rows, duals or tableau; {advice}"

    def _needs_lp(self, cuts: list[Family]) -> bool:
        """Whether a user's plugin of any kind says so."""
        options = self._options
        items = [
            *(family.target for family in (*cuts, *self.constraints)),
            *self._with_loaded("heuristics", options.heuristics),
            self._single("branching", options.branching, None),
        ]
        named = {name_of(plugin): plugin for plugin in self.loaded_plugins()}
        for item in (item.plugin if isinstance(item, Scheduled) else item for item in items):
            if isinstance(item, str) and item not in {*RULES, *self.recipe.heuristics}:
                item = named.get(item) or plugins.load_installed(item)
            if getattr(item, "needs_lp", False):
                return True
        return False

    def _objection(self, entry: RelaxationEntry, cuts: list[Family]) -> str | None:
        if (reason := entry.unfit(self._problem, self._context.constrained)) is not None:
            return reason
        if entry.holds == "nothing" and cuts:
            return f"it holds no cuts, and so not {cuts[0]}"
        if not entry.is_lp and self._needs_lp(cuts):
            return f"it {self._lack_of_lp()}"
        blocks = self._problem.variables if entry.blocks is None else entry.blocks
        for family in (*cuts, *(self.constraints if entry.holds != "nothing" else ())):
            for block in family.needs:
                if block not in blocks:
                    return f"it lacks the block {block!r}, which {family} needs"
        return None

    def _relaxation(self, cuts: list[Family]) -> tuple[str, RelaxationEntry]:
        entries = self.recipe.relaxations
        given = self._single("relaxation", self._options.relaxation, None)
        if given is None:
            return self._fastest_relaxation(cuts)
        if isinstance(given, str) and given in entries:
            name, entry = given, entries[given]
        else:
            found = self._find("relaxation", given, dict.fromkeys(entries, object))
            plugin = Plugin(found, "relaxation", self.translation)
            build = partial(
                PluginRelaxation, plugin, lambda c: self._fastest_relaxation([])[1].build(c)
            )
            name, entry = (
                plugin.name,
                RelaxationEntry("the user's own", build, holds="nothing", needs_scaling=True),
            )
        if (reason := self._objection(entry, cuts)) is not None:
            raise InputError(f"relaxation {name!r} cannot apply: {reason}")
        return name, entry

    def _fastest_relaxation(self, cuts: list[Family]) -> tuple[str, RelaxationEntry]:
        entries = self.recipe.relaxations
        preference = self.recipe.preference
        reasons = []
        for name in entries if preference is None else preference(self._problem):
            if (reason := self._objection(entries[name], cuts)) is None:
                return name, entries[name]
            reasons.append(f"{name}: {reason}")
        raise InputError(f"no relaxation can apply ({'; '.join(reasons)})")

    def _with_own_cuts(self, entry: RelaxationEntry, asked: list[Family]) -> list[Family]:
        defaults = entry.default_cuts if with_defaults(self._options.cuts) else ()
        fitting = [name for name in defaults if self.recipe.cuts[name].unfit(self._problem) is None]
        have = {family.name for family in asked}
        own = [name for name in (*entry.required_cuts, *fitting) if name not in have]
        families = [*self._families("cuts", own), *asked]
        valid = self._still_valid(families)
        for family in families:
            family.required = family.name in entry.required_cuts
            if family not in valid:
                self.notes.append(f"{family} is off: a constraint could void its optimality cuts")
        return valid

    def _heuristics(self, own: Sequence[str] | None) -> list[Plugin]:
        entries, given = self.recipe.heuristics, self._options.heuristics
        items = self._with_loaded("heuristics", given)
        if with_defaults(given):
            usual = [name for name in entries if entries[name].default] if own is None else own
            named = {name_of(item) for item in given or ()}
            usual = [name for name in usual if name not in named]
            fitting = (name for name in usual if not entries[name].unfit(self._problem))
            items = [*(name for name in fitting if entries[name].pays(self._problem)), *items]
        return [self._plugin("heuristics", i, self._builders("heuristics", entries)) for i in items]

    def _plugin(self, kind: str, item: Any, built_in: Mapping[str, Callable[[], Any]]) -> Plugin:
        found = self._find(kind, item, built_in)
        if kind not in plugins.kinds_of(found):
            methods = " or ".join(plugins.METHODS[kind])
            raise InputError(f"{_WORDS[kind]} {name_of(found)!r} has no method {methods}")
        return Plugin(found, _WORDS[kind], self._terms_of(found))

    def _single(self, kind: str, given: Any, default: str | None) -> Any:
        loaded = self._loaded[kind]
        if given is None and len(loaded) > 1:
            names = ", ".join(map(name_of, loaded))
            raise InputError(f"the plugins hold more than one {_WORDS[kind]}; name one of: {names}")
        return given if given is not None else loaded[0] if loaded else default

    def _setup(self, name: str, entry: RelaxationEntry) -> Setup:
        options, problem = self._options, self._problem
        traits = dataclasses.replace(
            problem.objective_traits(),
            maximise=self._maximise,
            absolute_gap=options.absolute_gap,
            offset=self._offset + problem.objective_traits().offset,
        )
        if self._context.constrained & problem.free_blocks:
            tolerance = max(traits.relative_tolerance, CONSTRAINED_TOLERANCE)
            traits = dataclasses.replace(
                traits, determined=False, integral=False, relative_tolerance=tolerance
            )
        rule = self._single("branching", options.branching, entry.branching)
        native = rule == "native" == entry.branching
        rules = {**RULES, **entry.rules}
        selector = self._single("node_selection", options.node_selection, entry.node_selection)
        heuristics = self._heuristics(entry.heuristics)
        watching = (
            plugin.frequency and not any(plugin.target is own for own in self._built_in)
            for plugin in (*self.cuts, *heuristics)
        )
        steered = options.branching or options.node_selection or self.constraints
        steered = steered or self._loaded["branching"] or self._loaded["node_selection"]
        return Setup(
            context=self._context,
            translation=self.translation,
            traits=traits,
            restarts=MOST_RESTARTS * entry.needs_scaling,
            relaxation_name=name,
            build_relaxation=entry.build,
            separator=self.manager,
            branching=self._plugin("branching", "pseudocost" if native else rule, rules),
            native_branching=native,
            descents=not (steered or any(watching)),
            holds_rows=entry.holds != "nothing",
            selector=self._plugin("node_selection", selector, SELECTORS),
            heuristics=heuristics,
            families=[*self.constraints, *self.cuts],
            refused_from=self._users_limit(traits),
            repair=self.recipe.repair,
            node_limit=options.node_limit,
            memory_limit=options.memory_limit,
            record=options.record,
        )

    def _users_limit(self, traits: Objective) -> float:
        """The option `cutoff` prunes as an incumbent of that value would at a gap of zero."""
        if self._options.cutoff is None:
            return math.inf
        value = traits.inward(self._options.cutoff)
        return cutoff_for(value, 0.0, dataclasses.replace(traits, absolute_gap=0.0))

    def used_options(self) -> dict[str, Any]:
        """The options as they were resolved, in plain values."""
        options, setup = self._options, self.setup
        plain = (
            "gap",
            "absolute_gap",
            "time_limit",
            "node_limit",
            "memory_limit",
            "seed",
            "workers",
            "cut_rounds",
            "cutoff",
            "presolve",
        )
        return {name: getattr(options, name) for name in plain} | {
            "relaxation": setup.relaxation_name,
            "cuts": [family.name for family in self.cuts],
            "constraints": [family.name for family in self.constraints],
            "heuristics": [plugin.name for plugin in setup.heuristics],
            "branching": "native" if setup.native_branching else setup.branching.name,
            "node_selection": setup.selector.name,
            "start": options.start is not None,
            "assume_convex": options.assume_convex,
        }
