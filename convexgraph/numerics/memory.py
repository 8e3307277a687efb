"""How much memory this process may use, and a refusal of work that needs more."""

import os
import sys
from contextlib import suppress
from pathlib import Path

SURELY_FITS = 5e7  # Work that needs fewer bytes than this is not worth reading the limits for.


def memory_limit() -> float:
    """Return the bytes this process may use: the least of RAM, its cgroup and its rlimit."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += cgroup_limits(Path("/"))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):  # The cap counts what is mapped already.
                cap -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(cap)
    return min(limits)


def cgroup_limits(root: Path) -> list[int]:
    """Return the memory limits of this process's control group and its ancestors, v1 or v2."""
    groups = {"": "/", "memory": "/"}  # By controller. Version 2 names none.
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    limits = []
    for controller, name in [("", "memory.max"), ("memory", "memory.limit_in_bytes")]:
        group_path = Path(groups[controller].lstrip("/"))
        # A container sees its own group at the top, whatever its name is outside.
        for folder in (group_path, *group_path.parents):
            file = root / "sys/fs/cgroup" / controller / folder / name
            with suppress(OSError, ValueError):  # No such group, or "max".
                limits.append(int(file.read_text()))
    return limits


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that needs more floating-point numbers than fit in memory."""
    needed = 8.0 * numbers
    if needed <= SURELY_FITS:
        return
    limit = memory_limit()
    if needed > limit:
        raise ValueError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {limit / 1e9:.1f} GB "
            f"is available. {remedy}"
        )
