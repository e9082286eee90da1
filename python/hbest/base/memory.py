"""How much more memory this process may use."""

import sys
from itertools import product
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def available_memory() -> float:
    """Bytes: the least of free memory, the address-space limit and the container's limit."""
    room = [float(psutil.virtual_memory().available)]
    if sys.platform == "linux":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - getattr(psutil.Process().memory_info(), field))
        room += cgroup_room(_CGROUPS, Path("/proc/self/cgroup"))
    return max(0.0, min(room))


def cgroup_room(root: Path, membership: Path) -> list[float]:
    """The room left under each memory limit of this process's control groups, v1 or v2."""
    try:
        entries = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return []
    room = []
    limits: tuple[str, ...]
    for _, controllers, path in entries:
        if controllers == "":
            top, limits, used = root, ("memory.max", "memory.high"), ("anon", "shmem")
        elif "memory" in controllers.split(","):
            top, limits, used = (
                root / "memory",
                ("memory.limit_in_bytes",),
                ("total_rss", "total_shmem"),
            )
        else:
            continue
        own = Path(path.lstrip("/"))
        for folder, limit in product((top / part for part in (own, *own.parents)), limits):
            # The file cache can be reclaimed, but not anonymous memory or the files of a tmpfs.
            try:
                cap = float((folder / limit).read_text())
                stats = dict(
                    line.split() for line in (folder / "memory.stat").read_text().splitlines()
                )
                room.append(cap - sum(float(stats.get(name, 0)) for name in used))
            except (OSError, ValueError):
                continue  # No limit at this level: the file is absent or says "max".
    return room
