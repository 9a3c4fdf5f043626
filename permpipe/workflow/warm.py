"""Local jobs forked from one process that has imported the libraries, which saves each job the
second or two that importing takes. A job that finds no such process runs by itself."""

import gc
import json
import os
import select
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module

SOCKET = "PERMPIPE_WARM_SOCKET"
PRELOAD = "PERMPIPE_WARM_MODULES"
_YOUNG_OBJECTS = 10_000  # between two searches for garbage, which may hold large arrays in a job


def _one_blas_thread() -> None:
    """A rule's threads are permpipe's own. This also keeps results equal to the last bit."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def _run(out: str, step_id: str, threads: int) -> int:
    from pathlib import Path

    from permpipe.workflow.steps import run_job

    return run_job(Path(out), step_id, threads)


def run_step(out: str, step_id: str, threads: int) -> int:
    """Returns the job's exit status."""
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[SOCKET])
            request = json.dumps([os.getcwd(), out, step_id, threads])  # noqa: PTH109
            socket.send_fds(server, [request.encode()], [sys.stdout.fileno()])
        except (KeyError, OSError):
            _one_blas_thread()
            return _run(out, step_id, threads)
        with suppress(OSError):
            if answer := server.recv(1):
                return answer[0]
    print("The job was killed, perhaps for want of memory.")
    return 128 + signal.SIGKILL  # as a shell would report it


def start_server() -> None:
    """Call it before any thread starts. The server ends when standard input closes."""
    listener = socket.socket(socket.AF_UNIX)
    with listener, suppress(OSError):  # a path too long for a socket costs only time
        listener.bind(os.environ[SOCKET])
        listener.listen(socket.SOMAXCONN)
        if os.fork() == 0:
            try:
                _serve(listener)
            finally:
                os._exit(0)


def _serve(listener: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    _one_blas_thread()
    waiting = os.environ[PRELOAD].split()
    while True:
        # Import while no job asks, so that the first jobs need not wait for the later ones' code.
        ready = select.select([listener, sys.stdin], [], [], 0 if waiting else None)[0]
        if sys.stdin in ready:  # the command has died, and Snakemake may have ended before it
            os.killpg(0, signal.SIGKILL)
        if not ready:
            with suppress(Exception):  # the job that needs it will say what is wrong
                import_module(waiting.pop(0))
            continue
        with listener.accept()[0] as client:
            if os.fork() == 0:
                gc.freeze()  # searching the server's objects would copy their memory
                gc.set_threshold(_YOUNG_OBJECTS)
                listener.close()
                _answer(client)


def _end_with(client: socket.socket) -> None:
    """If the asking process is killed, Snakemake gives up the job, and so must its worker."""
    with suppress(OSError):
        client.recv(1)
    os._exit(1)


def _answer(client: socket.socket) -> None:
    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        request, (log,), *_ = socket.recv_fds(client, 65536, 1)
        for stream in (1, 2):
            os.dup2(log, stream)
        folder, *job = json.loads(request)
        os.chdir(folder)
        threading.Thread(target=_end_with, args=[client], daemon=True).start()
        status = _run(*job)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        with suppress(OSError):
            client.send(bytes([status]))
        os._exit(status)
