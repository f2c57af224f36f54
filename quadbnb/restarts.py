"""Restarts: a search goes on, with its tree, in another presolved form of its problem."""

from dataclasses import replace

from bnb.driver import Search
from bnb.parallel.state import export_state, import_state
from bnb.reformulation.prepared import Prepared
from quadbnb.assembly import Assembly
from quadbnb.options import Options


def restarted(
    parts: Assembly, old: Search, prepared: Prepared, options: Options
) -> tuple[Assembly, Search]:
    """The parts and the search for `prepared`, with all that the old ones had found."""
    before = old.setup
    assembly = Assembly(
        prepared, replace(options, plugins=parts.loaded_plugins()), old.context.deadline
    )
    setup = assembly.setup
    setup.restarts, setup.node_limit, setup.pool = (
        before.restarts - 1,
        before.node_limit,
        before.pool,
    )
    new = Search(setup)
    if before.debug is not None and parts.debug_solution is not None:
        debug = assembly.watch(parts.debug_solution, before.debug.patient)
        debug.removal, debug.optimality_cuts = before.debug.removal, before.debug.optimality_cuts
        new.extra_statistics.append(debug.statistics)
    ratio = before.traits.scale / setup.traits.scale
    new.context.initial_bound = old.context.initial_bound * ratio
    new.plant_root()
    import_state(new, *export_state(old))
    for solution in setup.pool.drain() if setup.pool else [old.context.incumbent]:
        assert solution is not None
        stated = before.translation.stated_solution(solution)
        new.incumbent.adopt(setup.translation.searched_solution(stated), str(old.incumbent.source))
    new.context.cutoff = min(new.context.cutoff, old.context.cutoff * ratio)
    new.may_restart = old.may_restart
    new.monitor.follow(old.monitor)
    setup.callbacks, assembly.manager.record = before.callbacks, parts.manager.record
    return assembly, new
