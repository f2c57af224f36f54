"""Running a search with a checkpoint file, workers, or both."""

import dataclasses
import pickle
import sys
from contextlib import ExitStack, closing
from os.path import realpath
from typing import Any

from bnb.common import InputError, PluginError
from bnb.driver import Search
from bnb.parallel.coordinator import Coordinator, Pool
from bnb.parallel.packing import pack_rows
from bnb.protocols import Problem
from bnb.result import Status
from quadbnb.assembly import Assembly
from quadbnb.digests import is_users_module
from quadbnb.executors.cluster import Cluster
from quadbnb.longrun import checkpoints
from quadbnb.longrun.pools import ClusterPool, LocalPool
from quadbnb.longrun.resuming import constraints_identity, resume
from quadbnb.longrun.worker import Blueprint
from quadbnb.options import FilePath, Options

ALONE_SECONDS = 1.0
"""A search that ends this soon after its root starts no worker."""


class LongRun:
    def __init__(self, search: Search, assembly: Assembly, problem: Problem, options: Options):
        self._search, self._assembly, self._problem = search, assembly, problem
        self._options = options
        self._saver = None
        if options.scheduler is not None and options.workers > 1:
            raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
        if options.checkpoint is not None or options.resume is not None:
            self._identity = {
                "instance": problem.fingerprint(),
                "searched": search.context.problem.kind,
                "form": search.context.problem.form,
            } | constraints_identity(assembly.constraints, problem)
        if options.checkpoint is not None:
            every = options.checkpoint_every
            self._saver = checkpoints.Saver(search, self._identity, options.checkpoint, every)
            search.extra_statistics.append(self._saver.statistics)

    def resume(self, path: FilePath) -> None:
        resume(self._search, self._identity, path)

    def _tick(self) -> bool:
        if self._saver is not None:
            self._saver.tick()
        self._search.processor.review_scale()
        return False

    def run(self) -> Status | None:
        """Every way out saves the checkpoint, a plugin's exception too."""
        path, resumed = self._options.checkpoint, self._options.resume
        if self._saver and path and not (resumed and realpath(resumed) == realpath(path)):
            self._saver.set_aside_earlier_run()
        try:
            parallel = self._options.workers > 1 or self._options.scheduler is not None
            return self._in_parallel() if parallel else self._search.run(self._tick)
        finally:
            if self._saver is not None:
                self._saver.save()

    def _in_parallel(self) -> Status:
        search, options = self._search, self._options
        deadline = search.context.deadline
        with ExitStack() as stack:
            address = options.scheduler
            cluster = None if address is None else stack.enter_context(closing(Cluster(address)))
            status = search.run(lambda: self._tick() or search.context.nodes > 0)
            until = deadline.elapsed() + ALONE_SECONDS
            status = status or search.run(lambda: self._tick() or deadline.elapsed() > until)
            if status is not None:
                return status
            pool: Pool
            if cluster is None:
                pool = stack.enter_context(closing(LocalPool(self._blueprint(), options.workers)))
            else:
                pool = ClusterPool(self._blueprint(), cluster)
            coordinator = Coordinator(search, pool, self._tick)
            search.extra_statistics.append(coordinator.statistics)
            return coordinator.run()

    def _blueprint(self) -> bytes:
        """The run for a worker. Users' plugins go by value, since a worker may lack their files."""
        import cloudpickle

        assembly, setup = self._assembly, self._search.setup
        local: dict[str, Any] = dict.fromkeys(
            ("start", "debug_solution", "checkpoint", "checkpoint_every", "resume", "callbacks")
        )
        options = dataclasses.replace(
            self._options, plugins=assembly.loaded_plugins(), scheduler=None, **local
        )
        cuts, bound = pack_rows(setup.separator.export()), setup.context.initial_bound
        plan = Blueprint(
            self._problem, options, setup.traits.scale, cuts, bound, assembly.debug_solution
        )
        plugins = (*setup.families, *setup.heuristics, setup.branching, setup.selector)
        things = [
            *(plugin.target for plugin in plugins),
            *vars(self._problem).values(),
            self._problem,
        ]
        names = {type(thing).__module__ for thing in things} & sys.modules.keys()
        modules = [sys.modules[name] for name in names - {"__main__"} if is_users_module(name)]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(plan))
        except (pickle.PicklingError, TypeError) as error:
            raise PluginError(f"a plugin cannot be sent to the workers: {error}") from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
