"""`solve`: one run, from the user's options to the result."""

import inspect
import math
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from bnb.algebra.rows import Row
from bnb.common import InputError, InvalidSolution, Solution
from bnb.driver import Search
from bnb.gap import absolute_noise, relative_gap, rounded_bound
from bnb.limits import Deadline, OutOfTime, interrupt_on, setting_up
from bnb.memory import rare_full_collections
from bnb.problems.location import LocationProblem
from bnb.problems.location.big_m import BigM, for_search
from bnb.problems.location.obstacles import obstacle
from bnb.problems.model.model import Model
from bnb.protocols import Problem
from bnb.reformulation.far_bounds import count_far, later_attempts
from bnb.reformulation.prepared import Prepared
from bnb.result import Result, Status
from bnb.search.plugins import Plugin
from bnb.search.processor import Restart
from bnb.search.solutions import SolutionPool
from quadbnb.arguments import check_problem
from quadbnb.assembly import Assembly, prepare
from quadbnb.formats.reading import reading_of
from quadbnb.formats.results import claim_of
from quadbnb.options import Options
from quadbnb.planning.questions import Ending, answer
from quadbnb.proofs import scope
from quadbnb.restarts import restarted
from quadbnb.subsolves.alternatives import with_alternatives
from quadbnb.subsolves.starts import with_whole_start
from quadbnb.subsolves.survivors import verdict_on
from quadbnb.versions import versions


def solve(problem: Problem, **options: Any) -> Result:
    """Solve a problem to proven optimality, or to a limit. Silent unless ``verbose=True``.

    Where a plugin is wanted, a name or an object will do; `quadbnb list` shows the names.

    gap: The relative gap at which to stop. 0 is to numerical tolerance.
    absolute_gap: Also stop when objective and bound are this close.
    time_limit: In seconds, without the time for compiling.
    node_limit: 0 gives the closed-form bound and the starting heuristics only; 1 is the root.
    memory_limit: In megabytes, for this process.
    relaxation: By default, the fastest that holds the cuts and constraints.
    cuts: The cut families, or "none". ``["default", mine]`` adds one to the default ones.
    heuristics: The heuristics, or "none"; "default" is as for `cuts`.
    constraints: Inequalities, or families of lazy ones, that every solution must pass.
    branching: The branching rule.
    node_selection: The node selector.
    plugins: Plugin files, installed plugins' names, or objects, to run beside ours.
    seed: Any but 0 also permutes a general model's rows and columns inside the solver.
    start: A first incumbent: a result, its path, or a solution, which for a Model may be partial.
    debug_solution: A known optimum that no cut or bound may remove.
    callbacks: Functions of an `Event`. One that returns True ends the run.
    verbose: Print the progress to stderr.
    record: Keep the search tree and the cuts in the result.
    flows: Add the flows to a `ufl` or `cfl` solution.
    checkpoint: A file in which the search is saved, at intervals and at every stop.
    checkpoint_every: The seconds between checkpoints.
    resume: A checkpoint to go on from.
    workers: The number of local processes.
    scheduler: The address of a Dask scheduler.
    assume_convex: Take a model's convexity on trust.
    recognise: Look for a named problem in a general model.
    presolve: False searches a general model as given.
    cutoff: Seek only solutions better than this value.
    cut_rounds: The most rounds of separation at a node.
    alternatives: Also prove so many next best sets of open sites, or values of a Model's integers.
    proof: A file in which to record a proof of the bound, for `check`.
    """
    checked = Options.of(options)
    deadline = Deadline(checked.time_limit)
    check_problem(problem)
    signals = [signal.SIGINT, *([signal.SIGTERM] if checked.checkpoint is not None else [])]
    if checked.alternatives and not isinstance(problem, LocationProblem | Model):
        raise InputError(f"alternatives are for sites to open or a Model, not for {problem.kind}")
    if checked.proof is not None:
        scope.check_request(problem, checked)
    for line in reading_of(problem).lines if checked.verbose else ():
        print(line, file=sys.stderr, flush=True)
    with interrupt_on(deadline, *signals), rare_full_collections():
        checked, notes = with_whole_start(problem, checked, deadline, solve)
        if isinstance(problem, LocationProblem):
            result = answer(problem, checked, deadline, _search, gap_given="gap" in options)
        elif checked.alternatives and isinstance(problem, Model):
            checked = checked if "gap" in options else replace(checked, gap=0.0)
            result = with_alternatives(problem, checked, deadline, _search_model)
        elif isinstance(problem, Model):
            result = _search_model(problem, checked, deadline).result
        else:
            result = _search(problem, checked, deadline).result
    noted = (*reading_of(problem).notes, *notes, *result.notes)
    return replace(result, notes=noted, compile_seconds=deadline.compile_seconds())


_parameters = (
    inspect.signature(solve).parameters["problem"],
    *inspect.signature(Options).parameters.values(),
)
vars(solve)["__signature__"] = inspect.Signature(_parameters, return_annotation=Result)


def _search_model(
    problem: Model, options: Options, deadline: Deadline, pool: SolutionPool | None = None
) -> Ending:
    """One search, or more where the treatment of huge bounds may be what left it unproven."""
    if pool is not None:
        return _search(problem, options, deadline, pool)
    result, others = _search(problem, options, deadline).result, later_attempts(problem)
    while result.status is Status.UNPROVEN and (other := next(others, None)) is not None:
        start = options.start if result.solution is None else result
        again = _search(other, replace(options, resume=None, start=start), deadline).result
        if other.no_limit == math.inf or again.status in (Status.OPTIMAL, Status.INFEASIBLE):
            result = again
        result = replace(result, seconds=again.seconds)
    return Ending(result, None)


def _search(
    problem: Problem, options: Options, deadline: Deadline, pool: SolutionPool | None = None
) -> Ending:
    """One search, or two where the plans without a prohibitive cost prove not to be enough."""
    with ExitStack() as stack:
        try:
            with setting_up(Deadline() if _needs_a_search(options) else deadline):
                prepared = prepare(problem, options)
                parts = Assembly(prepared, options, deadline)
                run = _Run(problem, options, prepared, parts, stack, pool)
        except OutOfTime:
            return Ending(_unsearched(problem, deadline), None)
        status = run.search_to_the_end()
        if not run.stopped_at_limit(status):
            return Ending(run.result(status), run.obstacle, run.pooled(status))
    assert isinstance(problem, LocationProblem)
    return _search(
        for_search(problem, at_face_value=True), replace(options, resume=None), deadline, pool
    )


def inner_search(
    problem: Problem, rows: Sequence[Row], deadline: Deadline, **options: Any
) -> Result:
    """A search that is part of another's work, under linear rows on `open`."""
    is_open, constraints = problem.variables["open"], []
    for row in rows:
        total = is_open[row.index] @ row.value
        constraints += [total >= row.lower] if row.lower > -math.inf else []
        constraints += [total <= row.upper] if row.upper < math.inf else []
    return _search(problem, Options(constraints=constraints, **options), deadline).result


def _needs_a_search(options: Options) -> bool:
    """Whether the run has a solution to keep or a state to store, however long its set-up takes."""
    return any(given is not None for given in (options.start, options.resume, options.checkpoint))


def _unsearched(problem: Problem, deadline: Deadline) -> Result:
    assert isinstance(problem, Model)
    return Result(
        problem=problem.kind,
        status=Status.INTERRUPTED if deadline.interrupted else Status.TIME_LIMIT,
        sense="maximise" if problem.program.maximise else "minimise",
        notes=("the run ended while the model was being set up, before the search began",),
        versions=versions(),
        seconds=deadline.elapsed(),
    )


class _Run:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        prepared: Prepared,
        parts: Assembly,
        stack: ExitStack,
        pool: SolutionPool | None = None,
    ) -> None:
        self._original, self._options = problem, options
        self._prepared, self._assembly, setup = prepared, parts, parts.setup
        if options.proof is not None:
            scope.check_parts(parts)
        callbacks = list(options.callbacks)
        if options.verbose:
            from quadbnb.progress import ProgressTable

            callbacks.append(ProgressTable())
        setup.callbacks = [
            Plugin(callback, "callback", setup.translation) for callback in callbacks
        ]
        if pool is not None and not setup.traits.determined:
            pool.size = 1
        setup.pool = pool
        self._search = Search(setup)
        self.obstacle: str | None = None
        self._recorder = None
        if options.proof is not None:
            from quadbnb.proofs.recording import Recorder

            self._recorder = Recorder(self._search, problem, options.proof, stack)
        self._prohibitive = isinstance(prepared.problem, BigM) and prepared.problem.prohibitive
        if self._prohibitive or options.cutoff is not None:
            self._search.processor.least_pruned = setup.objective_limit
        self._search.monitor.describe = self._describe
        self._initial_objective: float | None = None

    def _describe(self, solution: Solution) -> Solution:
        return self._original.describe(
            self._prepared.back(self._assembly.translation.stated_solution(solution))
        )

    def _given(self, option: str) -> Solution | None:
        """The `start` or `debug_solution`, checked, in the terms that plugins see."""
        source = getattr(self._options, option)
        if source is None:
            return None
        solution = claim_of(source, self._original).solution
        try:
            if solution is None:
                raise InvalidSolution("the result holds no solution")
            self._original.evaluate(solution)
            solution = self._prepared.forward(solution)
            searched = self._assembly.translation.searched_solution(solution)
            if (objection := self._assembly.manager.objection(searched)) is not None:
                raise InvalidSolution(objection)
        except InvalidSolution as error:
            name = option if isinstance(source, Result | dict) else f"{source}: as {option}"
            raise InputError(f"{name}: {error}") from None
        return solution

    def _explore(self) -> Status:
        search, options, assembly = self._search, self._options, self._assembly
        context, setup = search.context, search.setup
        start, debug = self._given("start"), self._given("debug_solution")
        alone = not (options.resume or options.scheduler or options.workers > 1)
        if debug is not None:
            search.extra_statistics.append(assembly.watch(debug, patient=alone).statistics)
        long_run = self._long_run(options) if options.checkpoint or not alone else None
        reason = obstacle(self._original) if isinstance(self._original, LocationProblem) else None
        if (reason := reason or assembly.recipe.infeasibility(context.problem)) is None:
            first_bound = (self._recorder or assembly.recipe).initial_bound
            context.initial_bound = float(first_bound(context.problem))
            search.plant_root()
        search.monitor.emit("start", f"{context.problem!r}, {setup.relaxation_name} relaxation")
        for note in (*self._prepared.notes, *assembly.notes):
            search.monitor.note(note)
        if reason is not None:
            search.monitor.note(f"infeasible: {reason}")
            self._prohibitive, self.obstacle = False, reason
            if self._recorder is not None:
                self._recorder.refute()
            return Status.INFEASIBLE
        if long_run is not None and options.resume is not None:
            long_run.resume(options.resume)
        if start is not None:
            search.incumbent.offer(setup.translation.searched_solution(start), "start")
        if options.resume is None:
            search.incumbent.construct()
        self._initial_objective = search.monitor.outward(context.objective)
        status = None
        while status is None:
            try:
                status = self._search.run() if long_run is None else long_run.run()
            except Restart as restart:
                self._restart(restart.scale)
                long_run = long_run and self._long_run(replace(options, resume=options.checkpoint))
        search, setup, model = self._search, self._search.setup, self._original
        tie_break, context = assembly.recipe.tie_break, search.context
        if tie_break and context.incumbent is not None and setup.pool is None:
            search.incumbent.prefer(tie_break(context))
        has_ray = status is Status.UNBOUNDED  # which may end at a bound that was left out
        if has_ray and isinstance(model, Model) and count_far(model.program, model.no_limit):
            search.processor.least_pruned, status = -math.inf, Status.UNPROVEN
        if setup.debug is not None and status is not Status.UNBOUNDED:
            setup.debug.check_bound(search.bound(), "a fixing or the closed-form bound")
            if setup.debug.removal is not None:
                problem = setup.translation.stated_context(search.context).problem
                search.monitor.note(verdict_on(setup.debug, problem, options, solve))
        return status

    def _long_run(self, options: Options) -> Any:
        from quadbnb.longrun import LongRun

        return LongRun(self._search, self._assembly, self._original, options)

    def _restart(self, scale: float) -> None:
        self._prepared = replace(self._prepared, problem=self._prepared.problem.rescaled(scale))
        self._assembly, self._search = restarted(
            self._assembly, self._search, self._prepared, self._options
        )

    def search_to_the_end(self) -> Status:
        try:
            return self._explore()
        except KeyboardInterrupt:
            if not self._search.processor.next_id:
                self._search.plant_root()
            return Status.INTERRUPTED

    def stopped_at_limit(self, status: Status) -> bool:
        """Whether all that was proven is that each plan has a prohibitive cost, if there is one."""
        context = self._search.context
        ended = status in (Status.OPTIMAL, Status.INFEASIBLE)
        if self._prohibitive and ended and context.objective >= self._prepared.objective_limit:
            self._search.monitor.note("a prohibitive cost cannot be avoided; searching again")
            return True
        return False

    def result(self, status: Status) -> Result:
        search = self._search
        context, monitor, traits = search.context, search.monitor, search.setup.traits
        if failures := search.processor.failures:
            monitor.note(f"the relaxation failed {failures} times; the bound allows for that")
        still_open = search.open_nodes() if monitor.tree is not None else []
        for node in still_open:
            monitor.record(node, "open")
        if status in (Status.UNBOUNDED, Status.INFEASIBLE):
            search.processor.least_pruned = -math.inf if status is Status.UNBOUNDED else math.inf
        bound, shown = search.bound(), monitor.outward(search.bound())
        if status is Status.INFEASIBLE and self._options.cutoff is not None:
            shown = self._options.cutoff
            self.obstacle = f"no solution is better than the cutoff {shown:.10g}"
            monitor.note(f"infeasible: {self.obstacle}")
        if self._recorder is not None:
            self._recorder.finish(bound)
        monitor.mark()
        monitor.emit("finish", status.value)
        initial = min(rounded_bound(context.initial_bound, traits), context.objective)
        return Result(
            problem=self._original.kind,
            status=status,
            objective=monitor.outward(context.objective),
            bound=shown,
            gap=relative_gap(context.objective, bound, traits),
            solution=self._solution(),
            initial_bound=monitor.outward(initial),
            initial_objective=self._initial_objective,
            root_bound=monitor.outward(min(search.processor.root_bound, context.objective)),
            nodes=context.nodes,
            open_nodes=search.sizes()[0],
            sense="maximise" if traits.maximise else "minimise",
            found_by=search.incumbent.source,
            assumed_convex=self._prepared.assumed_convex,
            notes=tuple(monitor.notes),
            options=self._assembly.used_options(),
            versions=versions(),
            statistics=tuple(search.statistics()),
            history=tuple(monitor.history),
            tree=tuple(monitor.tree or ()),
            cuts=tuple(self._assembly.manager.record or ()),
            seconds=context.deadline.elapsed(),
        )

    def pooled(self, status: Status) -> tuple[Solution, ...]:
        pool, ended = self._search.setup.pool, status in (Status.OPTIMAL, Status.INFEASIBLE)
        entries = pool.proven(math.inf if ended else self._search.bound()) if pool else ()
        return tuple(self._with_flows(self._describe(entry.solution)) for entry in entries)

    def _with_flows(self, solution: Solution) -> Solution:
        if self._options.flows:
            solution["flow"] = self._original.values(solution, "flow").tolist()
        return solution

    def _solution(self) -> Solution | None:
        context = self._search.context
        if context.incumbent is None:
            return None
        solution = self._describe(context.incumbent)
        if self._prepared.problem is not self._original:
            traits = self._search.setup.traits
            value, found = self._original.evaluate(solution), traits.stated(context.objective)
            value += self._original.objective_traits().offset
            noise = absolute_noise(context.objective, traits)
            if not math.isclose(value, found, rel_tol=1e-7, abs_tol=noise):
                raise RuntimeError(f"a reformulation gave {found}, the model {value}")
        return self._with_flows(solution)
