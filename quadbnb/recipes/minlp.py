"""General models: any MINLP of the functions that a `Model` can hold."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

from bnb.branching import RULES, Reliability
from bnb.problems.model.model import Model
from bnb.protocols import Heuristic, Relaxation
from bnb.reformulation.pipeline import PresolveOptions, prepare
from bnb.reformulation.prepared import Prepared
from bnb.search.plugins import name_of
from bnb.search.point import Context
from bnb.selection import SELECTORS
from cuts.policy import CutPolicy
from quadbnb.extras import require
from quadbnb.generators.models import SHAPES, long_model, small_model
from quadbnb.options import Options, with_defaults, without_default
from quadbnb.recipes.recipe import PluginEntry, Recipe, RelaxationEntry, part, plain


def _build_lp(context: Context) -> Any:
    if context.problem.lifted.is_convex:
        return part("relaxations.minlp.outer:OuterApproximation")(context)
    return part("relaxations.spatial.relaxation:SpatialRelaxation")(context)


def _not_convex(model: Any, _constrained: object = None) -> str | None:
    if model.lifted.is_convex:
        return None
    return "it is for convex models, and this one needs the relaxation 'spatial'"


def _orthogonalised(model: Any) -> Any:
    find = part("relaxations.qp.factored:orthogonalised")
    squares = model.lifted.is_convex and len(model.program.written.squares.weights)
    return find(model.program) if squares else None


def _convex_program(model: Any) -> Any:
    """What `qp` works on: the program, its orthogonalised form, or a convex one below it."""
    if model.lifted.is_convex:
        return found.program if (found := _orthogonalised(model)) else model.program
    return part("relaxations.spatial.nearly_convex:convex_stand_in")(model.program)


def _qp(context: Context) -> Any:
    if found := _orthogonalised(context.problem):
        return part("relaxations.qp.factored:FactoredRelaxation")(found, lambda: context.lp)
    build = part("relaxations.qp.relaxation:QuadraticRelaxation")
    return build(_convex_program(context.problem), lambda: context.lp)


def _exact_qp(context: Context) -> Any:
    model = context.problem
    if model.lifted.is_convex or _convex_program(model) is model.program:
        return _qp(context)
    build = part("relaxations.spatial.nearly_convex:NearlyConvexRelaxation")
    return build(model.program, lambda: context.lp)


_sdp_on_ranges = part("relaxations.indefinite.relaxation:RangeSdp")


def _sdp(context: Context) -> Relaxation:
    from relaxations.minlp.semidefinite import BinaryQuadraticSdp

    program = context.problem.program
    if not program.is_binary_quadratic:
        return _sdp_on_ranges(context)
    quadratic, linear, matrix, lower, upper = program.dense_parts()
    constant = program.sign * program.offset
    return BinaryQuadraticSdp(
        quadratic, linear, constant, matrix, lower, upper, symmetry=not context.constrained
    )


def _perspective(context: Context) -> Any:
    program = context.problem.program
    smooth = part("bnb.reformulation.onoff.form:on_off_form")(program).loss is not None
    name = "smooth:SmoothRelaxation" if smooth else "relaxation:PerspectiveRelaxation"
    return part(f"relaxations.onoff.{name}")(program, context.deadline, lambda: context.lp)


def _subset_search(model: Model) -> Heuristic:
    solve = part("relaxations.onoff.dense:solve_dense")
    return part("heuristics.onoff.search:SubsetSearch")(model, solve)


def _tabu(model: Model) -> Heuristic:
    return part("heuristics.binary_quadratic:TabuSearch")(*model.program.dense_parts())


def _not_binary_quadratic(model: Model) -> str | None:
    if not model.program.is_binary_quadratic or not model.program.hessian.nnz:
        return "it needs a quadratic objective, linear rows, and only binary variables"
    return _not_bounded_quadratic(model)


def _not_bounded_quadratic(model: Model) -> str | None:
    return part("relaxations.indefinite.structure:objection")(model.program)


def _line_search(model: Model) -> Heuristic:
    build = part("heuristics.qp.line_search:LineSearch")
    return build(model, lambda context: _sdp_on_ranges(context).complete)


def _no_line_search(model: Model) -> str | None:
    if model.program.is_binary_quadratic:
        return "all variables are binary: use 'tabu'"
    return _not_bounded_quadratic(model)


def _not_convex_quadratic(model: Model) -> str | None:
    return part("relaxations.qp.structure:objection")(_convex_program(model))


def _needs_lp(model: Any) -> str | None:
    names = sorted(model.named_cuts & RECIPE.cuts.keys())
    return f"the cut family {names[0]!r} works on the outer approximation" if names else None


def _preference(model: Model) -> tuple[str, ...]:
    ahead = {
        "sdp": part("relaxations.indefinite.structure:is_fastest")(_convex_program(model)),
        "perspective": part("relaxations.onoff.structure:is_fastest")(model.program),
        "qp": part("relaxations.qp.structure:is_fastest")(_convex_program(model)),
    }
    return (*filter(ahead.get, ahead), "outer", "nlp", "spatial")


def _prepare(model: Model, options: Options) -> Prepared:
    given = [
        *(options.cuts or ()),
        *(options.heuristics or ()),
        options.branching,
        options.node_selection,
        options.relaxation,
    ]
    objects = any(item is not None and not isinstance(item, str) for item in given)
    watched = objects or bool(options.constraints or options.plugins)
    named = any(map(without_default, (options.cuts, options.heuristics))) and not options.relaxation
    recognise = options.recognise and not (named or options.relaxation in RECIPE.relaxations)
    cuts = None if options.cuts is None else tuple(map(name_of, options.cuts))
    if cuts and with_defaults(options.cuts):  # a user's family leaves ours as they are by default
        ours = [name for name in cuts if name in RECIPE.cuts]
        cuts = (*ours, "perspective") if ours else None
    own = {None, "default", "none", *RULES, *SELECTORS, *RECIPE.cuts, *RECIPE.heuristics}
    any_optimum = not (watched or options.alternatives) and options.debug_solution is None
    any_optimum = any_optimum and all(item in own or item in RECIPE.relaxations for item in given)
    asked = (options.assume_convex, cuts, options.presolve, options.seed, any_optimum)
    prepared = prepare(model, PresolveOptions(watched, recognise, *asked))
    if prepared.assumed_convex and cast(Any, prepared.problem).lifted.assumed:
        require("casadi", "nl")
    return prepared


LP_CUTS = ("perspective", "implied-bound", "rlt", "odd-cycle", "mir", "gomory")
INTEGER_CUTS = ("clique", "cover", "flow-cover", "path")

RECIPE = Recipe(
    summary="Your own MINLP, convex or not",
    problem_type=Model,
    relaxations={
        "outer": RelaxationEntry(
            "Single-tree outer approximation on HiGHS, with Ipopt at whole points",
            lambda context: context.lp,
            is_lp=True,
            needs_scaling=True,
            default_cuts=(*LP_CUTS, *INTEGER_CUTS),
            branching="reliability",
            rules={"reliability": part("relaxations.minlp.branching:RationedReliability")},
            node_selection="plunging",
            policy=CutPolicy(
                root_rounds=60,
                node_rounds=2,
                root_tailing=7e-4,
                narrow_gap=0.1,
                max_age=3,
                aging_interval=8,
                pool_size=1,
            ),
            unfit=_not_convex,
        ),
        "spatial": RelaxationEntry(
            "Outer approximation with envelopes of non-convex terms, and branching on ranges",
            lambda context: context.lp,
            is_lp=True,
            needs_scaling=True,
            default_cuts=LP_CUTS,
            branching="reliability",
            rules={"reliability": lambda: Reliability(reliable=4, most_probes=8)},
            policy=CutPolicy(root_rounds=10, node_rounds=2, root_tailing=2e-3, pool_size=1),
        ),
        "qp": RelaxationEntry(
            "An active-set method, for a convex quadratic objective over linear rows",
            _exact_qp,
            heuristics=("subset-search", "descent", "tabu"),
            branching="native",
            policy=CutPolicy(root_rounds=20, node_rounds=2),
            unfit=lambda model, _: _needs_lp(model) or _not_convex_quadratic(model),
        ),
        "perspective": RelaxationEntry(
            "A diagonal of a convex quadratic objective in perspective, for on/off variables",
            _perspective,
            heuristics=("subset-search",),
            branching="native",
            policy=CutPolicy(root_rounds=20, node_rounds=2),
            unfit=lambda model, _: (
                _needs_lp(model) or part("relaxations.onoff.structure:objection")(model.program)
            ),
        ),
        "nlp": RelaxationEntry(
            "Ipopt at every node",
            part("relaxations.minlp.nlp:NonlinearRelaxation"),
            needs_scaling=True,
            policy=CutPolicy(root_rounds=10, node_rounds=1),
            unfit=_not_convex,
        ),
        "sdp": RelaxationEntry(
            "The semidefinite bound with triangle and larger inequalities, for any quadratic",
            _sdp,
            heuristics=("tabu", "line-search"),
            branching="native",
            policy=CutPolicy(root_rounds=20, node_rounds=2),
            unfit=lambda model, _: _needs_lp(model) or _not_bounded_quadratic(model),
        ),
    },
    cuts={
        "perspective": PluginEntry(
            "Tangents strengthened by the binary that switches a term off",
            part("cuts.minlp.families:PerspectiveCuts"),
        ),
        "implied-bound": PluginEntry(
            "Bounds that depend on a binary, found by probing",
            part("cuts.minlp.families:ImpliedBoundCuts"),
        ),
        "mir": PluginEntry(
            "Mixed-integer rounding of sums of rows", part("cuts.minlp.families:RoundingCuts")
        ),
        "gomory": PluginEntry(
            "Mixed-integer rounding of tableau rows", part("cuts.minlp.families:GomoryCuts")
        ),
        "path": PluginEntry(
            "Mixed-integer rounding along paths of the model's rows",
            part("cuts.minlp.families:PathCuts"),
        ),
        "cover": PluginEntry("Lifted covers of knapsack rows", part("cuts.minlp.covers:CoverCuts")),
        "flow-cover": PluginEntry(
            "Lifted covers of rows and paths with switched flows",
            part("cuts.minlp.covers:FlowCoverCuts"),
        ),
        "clique": PluginEntry(
            "At most one of some binaries that exclude each other",
            part("cuts.minlp.cliques:CliqueCuts"),
        ),
        "rlt": PluginEntry(
            "Rows multiplied by a binary",
            part("cuts.minlp.products:rlt_cuts"),
            unfit=part("cuts.minlp.products:lacks_multiples"),
        ),
        "odd-cycle": PluginEntry(
            "Triangle and odd-cycle inequalities on products",
            part("cuts.minlp.products:odd_cycle_cuts"),
            unfit=part("cuts.minlp.products:lacks_cycles"),
        ),
    },
    heuristics={
        "subset-search": PluginEntry(
            "Forward selection, the largest weights and swaps, for on/off variables",
            _subset_search,
            unfit=lambda model: part("heuristics.onoff.search:objection")(model.program),
            pays=lambda model: (
                part("bnb.reformulation.onoff.form:on_off_form")(model.program).is_large
            ),
        ),
        "multistart": PluginEntry(
            "Ipopt from the file's initial values and from other points, on non-convex models",
            plain("heuristics.minlp.multistart:Multistart"),
            unfit=part("heuristics.minlp.multistart:objection"),
            pays=lambda model: not model.objective_traits().determined,
        ),
        "greedy": PluginEntry(
            "Fix the integers by cost, following the rows", plain("heuristics.minlp.greedy:Greedy")
        ),
        "diving": PluginEntry(
            "Round and solve again, in turn", plain("heuristics.minlp.diving:Diving")
        ),
        "feasibility-pump": PluginEntry(
            "Alternate rounding and projection", plain("heuristics.minlp.pump:FeasibilityPump")
        ),
        "rens": PluginEntry(
            "Search the roundings of a relaxed point", plain("heuristics.minlp.neighbourhoods:Rens")
        ),
        "rins": PluginEntry(
            "Search where the incumbent and a relaxed point differ",
            plain("heuristics.minlp.neighbourhoods:Rins"),
        ),
        "local-branching": PluginEntry(
            "Search within a few flips of the incumbent",
            plain("heuristics.minlp.neighbourhoods:LocalBranching"),
        ),
        "mutation": PluginEntry(
            "Search one connected part of the incumbent anew",
            plain("heuristics.minlp.neighbourhoods:Mutation"),
        ),
        "descent": PluginEntry(
            "Dive along the branching of qp",
            lambda _: part("heuristics.qp.descent:Descent")(_qp),
            default=False,
            unfit=_not_convex_quadratic,
        ),
        "tabu": PluginEntry(
            "Flips and swaps, for binary quadratic programs", _tabu, unfit=_not_binary_quadratic
        ),
        "line-search": PluginEntry(
            "Moves of one or two variables, for quadratic programs on ranges",
            _line_search,
            default=False,
            unfit=_no_line_search,
        ),
    },
    preference=_preference,
    initial_bound=part("relaxations.minlp.closed_form:closed_form_bound"),
    infeasibility=part("relaxations.minlp.closed_form:infeasibility"),
    prepare=_prepare,
    lp=_build_lp,
    repair=part("relaxations.minlp.repair:repair"),
    generators={
        name: f"quadbnb.generators.sensitivity:{name}"
        for name in ("comb", "kbqp", "sslp", "ssqp", "pack")
    },
    warm_up=[partial(small_model, shape) for shape in SHAPES],
    warm_up_large=[long_model],
    recognises=("ufl",),
)
