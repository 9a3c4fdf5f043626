"""Stop a command by each signal while it submits, beside a job that is not its own.

Prints as JSON how many of its jobs Slurm had before and after each.
"""

import json
import signal
import subprocess
import sys
import time


def shown(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def jobs():
    return set(shown("squeue", "--noheader", "--format=%i"))


if __name__ == "__main__":
    # This one takes the whole node, so the shards stay in the queue.
    foreign = set(
        shown("sbatch", "--parsable", "--exclusive", "-o", "/dev/null", "--wrap", "sleep 300")
    )
    seen = {}
    for name in ("SIGHUP", "SIGKILL", "SIGTERM"):
        before = jobs()
        with subprocess.Popen(sys.argv[1:], stdout=sys.stderr) as run:
            while run.poll() is None and len(jobs() - before) < 3:
                time.sleep(0.05)
            raced = len(jobs() & before - foreign)
            run.send_signal(getattr(signal, name))
            try:
                run.wait(60)
            finally:
                run.kill()  # if it took no notice, the test must fail now and not hang
        seen[name] = {"raced": raced, "left": len(jobs() - foreign), "status": run.returncode}
    print(json.dumps(seen | {"foreign": foreign <= jobs()}))
