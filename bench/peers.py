"""Install the peers, each in an environment of its own, and talk to the worker processes."""

import os
import select
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

BENCH = Path(__file__).resolve().parent
ENVIRONMENTS = BENCH.parent / ".venvs"
PATIENCE = 300  # seconds for one answer; a first call may have to compile

OURS = "sparsepath"
# Each peer's file in requirements/. R's packages come from the system.
PEERS = {
    "glmstar": "glmstar",
    "glmnet": None,
    "adelie": "adelie",
    "celer": "skglm",
    "skglm": "skglm",
    "pycasso": "pycasso",
    "sklearn": "sklearn",
}
SPECIALISTS = {"glum": "glum", "grpreg": None}  # for models that run.py has no case of


class WorkerError(Exception):
    """A solver is missing, or gave no solution."""


class UnsupportedError(WorkerError):
    """A solver does not offer this problem."""


def _last_line(text: str) -> str:
    return (text.strip().splitlines() or ["no message"])[-1]


def _environment(name: str) -> Path:
    """The interpreter of an environment, which is made or updated if its requirements are new."""
    requirements, home = BENCH / "requirements" / f"{name}.txt", ENVIRONMENTS / f"peer-{name}"
    python, installed, failed = home / "bin/python", home / "installed.txt", home / "failed.log"
    if installed.exists() and installed.read_text() == requirements.read_text():
        return python
    if not failed.exists():  # a failed build can take minutes, so it is not repeated unasked
        print(f"installing {name}", file=sys.stderr)
        home.mkdir(parents=True, exist_ok=True)
        create = [sys.executable, "-m", "venv", home]
        for command in create, [python, "-m", "pip", "install", "-r", requirements]:
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                failed.write_text(done.stdout + done.stderr)
                break
        else:
            shutil.copyfile(requirements, installed)
            return python
    raise WorkerError(f"did not install; delete {failed.relative_to(BENCH.parent)} to try again")


def _command(name: str) -> list[str]:
    if name == OURS:
        return [sys.executable, "-m", f"workers.fit_{name}"]
    if requirements := (PEERS | SPECIALISTS)[name]:
        return [str(_environment(requirements)), "-m", f"workers.fit_{name}"]
    if not shutil.which("Rscript"):
        raise WorkerError("Rscript is not installed")
    return ["Rscript", f"workers/fit_{name}.R"]


class Worker:
    """A solver's process, which lives across problems so that it stays warm."""

    def __init__(self, name: str) -> None:
        self.name, self.command = name, _command(name)
        self._start()

    def ask(self, command: str) -> str:
        """Send one command of workers/serve.py and return the value in its answer."""
        if self.process.poll() is not None:
            self.close()
            self._start()
        self.process.stdin.write(f"{command}\n".encode())
        return self._answer()

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()
        self.log.close()

    def _start(self) -> None:
        self.log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            self.command, cwd=BENCH, stdin=pipe, stdout=pipe, stderr=self.log, bufsize=0
        )
        if hasattr(os, "sched_setaffinity"):  # cores differ in speed, most of all virtual ones
            os.sched_setaffinity(self.process.pid, [min(os.sched_getaffinity(0))])
        self.version = self._answer()

    def _answer(self) -> str:
        if not select.select([self.process.stdout], [], [], PATIENCE)[0]:
            self.process.kill()
            self.process.wait()
            raise WorkerError(f"no answer in {PATIENCE} s")
        line = self.process.stdout.readline().decode().strip()
        if not line:
            code = self.process.wait()
            self.log.seek(0)
            raise WorkerError(f"exit status {code}: {_last_line(self.log.read())}")
        status, _, value = line.partition(" ")
        if status == "ok":
            return value
        raise UnsupportedError if status == "unsupported" else WorkerError(value)
