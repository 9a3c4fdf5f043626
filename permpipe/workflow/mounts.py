"""Which disks are shared between machines, where a lock may hold on one of them only."""

import os
from contextlib import suppress
from pathlib import Path

_SHARED = ("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "panfs", "afs", "fuse.")


def on_network(device: int) -> bool:
    """Whether other machines may have it mounted. `device` is a file's `st_dev`."""
    number = f"{os.major(device)}:{os.minor(device)}"
    with suppress(OSError):
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        kinds = [line.split(" - ")[1] for line in mounts if line.split()[2] == number]
        return any(kind.startswith(_SHARED) for kind in kinds)
    return False
