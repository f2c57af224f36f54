"""Saving a search as it runs."""

import math
import os
import time
import warnings
from typing import Any

from bnb.common import InputError
from bnb.driver import Search
from bnb.files import check_writable, replacing
from bnb.parallel.state import export_state
from bnb.search.plugins import PluginStatistics
from quadbnb.formats.checkpoint import read_checkpoint, write_checkpoint
from quadbnb.formats.text import read_bytes
from quadbnb.options import FilePath

DEFAULT_SECONDS = 60.0
DEFAULT_SHARE = 0.01
"""Unless an interval is given, it grows so that saving takes at most this share of the run."""


class Saver:
    """`identity` names the instance and constraints; see `resuming`."""

    def __init__(
        self, search: Search, identity: dict[str, Any], path: FilePath, every: float | None
    ) -> None:
        check_writable(path)
        self._search, self._identity, self._path, self._every = search, identity, path, every
        self._due = 0.0
        self.statistics = PluginStatistics("checkpoint", "output")

    def set_aside_earlier_run(self) -> None:
        """A forgotten `resume` must not cost the work that the file holds."""
        try:
            unfinished = len(read_checkpoint(self._path)[1]["node_id"]) > 0
        except InputError:
            return
        if unfinished:
            kept = f"{os.fspath(self._path)}.previous"
            with replacing(kept) as file:
                file.write(read_bytes(self._path))
            self._search.monitor.note(f"the unfinished run in {self._path} is kept as {kept}")

    def tick(self) -> None:
        if time.perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """A failure leaves the previous file whole, and the run goes on."""
        start = time.perf_counter()
        try:
            write_checkpoint(self._path, *self._contents())
        except InputError as error:
            warning = f"warning: no checkpoint was saved: {error}"
            if warning not in self._search.monitor.notes:
                warnings.warn(warning.removeprefix("warning: "), RuntimeWarning, stacklevel=1)
            self._search.monitor.note(warning)
        seconds = time.perf_counter() - start
        self.statistics.calls += 1
        self.statistics.seconds += seconds
        usual = max(DEFAULT_SECONDS, seconds / DEFAULT_SHARE)
        self._due = time.perf_counter() + (usual if self._every is None else self._every)

    def _contents(self) -> tuple[dict[str, Any], dict[str, Any]]:
        search = self._search
        (counts, arrays), context = export_state(search), search.context
        header = (
            self._identity
            | counts
            | {
                "relaxation": search.setup.relaxation_name,
                "gap": context.gap,
                "cutoff": search.setup.refused_from < math.inf,
                "absolute_gap": search.setup.traits.absolute_gap,
                "incumbent": context.incumbent and context.problem.describe(context.incumbent),
            }
        )
        return header, arrays
