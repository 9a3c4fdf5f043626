"""Run a command, and `scancel` the first shard that is seen running. Prints the jobs as JSON."""

import json
import subprocess
import sys
import time


def shown(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


if __name__ == "__main__":
    cancelled = None
    with subprocess.Popen(sys.argv[1:], stdout=sys.stderr) as run:
        while run.poll() is None and cancelled is None:
            for job in shown("squeue", "--noheader", "--steps", "--format=%i").split():
                if job.endswith(".0"):  # past the batch script, in the step that does the work
                    cancelled = job.removesuffix(".0")
                    shown("scancel", cancelled)
                    break
            time.sleep(0.2)
    fields = ["id", "state", "partition", "account", "memory", "comment"]
    lines = shown("squeue", "--noheader", "--states=all", "--format=%i|%T|%P|%a|%m|%k")
    print(json.dumps([dict(zip(fields, x.split("|"), strict=True)) for x in lines.splitlines()]))
    sys.exit(run.returncode)
