"""Fuse into each leaf the tasks that only it needs.

Dask fuses chains. A leaf also has diamonds (X and y sliced from one chunk) and fans (several
small chunks), and without fusion their blocks could be sent between workers.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from dask.task_spec import Alias, Task

# A larger private subgraph is real work, which is better left to run in parallel.
_MAX_TASKS_PER_CHUNK = 8


def fuse_reads(tasks: dict[Any, Any], leaves: Sequence[Any]) -> dict[Any, Any]:
    """Change `tasks` in place, in time linear in its size."""
    n_dependents = Counter(
        key for task in tasks.values() for key in getattr(task, "dependencies", ())
    )
    for leaf in leaves:
        members = [tasks[leaf]]
        limit = _MAX_TASKS_PER_CHUNK * len(members[0].dependencies)
        uses: Counter[Any] = Counter()
        for member in members:  # grows while it is walked
            for key in member.dependencies:
                uses[key] += 1
                task = tasks.get(key)
                is_fusable = isinstance(task, Task | Alias) and task.key == key
                if is_fusable and uses[key] == n_dependents[key] and len(members) < limit:
                    members.append(tasks.pop(key))
        if len(members) > 1:
            tasks[leaf] = Task.fuse(*members, key=leaf)
    return tasks
