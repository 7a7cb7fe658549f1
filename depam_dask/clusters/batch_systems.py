"""The commands of PBS and SLURM: submit, ask and cancel."""

import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from depam_dask.errors import ClusterError, InputError

COMMAND_TIMEOUT = 120  # seconds


@dataclass(frozen=True)
class JobState:
    """A job that has not ended."""

    running: bool
    reason: str = ""  # why it waits, if the batch system says


class BatchSystem(ABC):
    """One batch system, through its command line."""

    submit_command: str
    cancel_command: str

    def require(self) -> None:
        """Refuse a machine that cannot submit jobs."""
        if not shutil.which(self.submit_command):
            raise InputError(
                f"This cluster's jobs are submitted with {self.submit_command}, which this "
                "machine does not have. Run on the cluster itself, or compute here with "
                "--cluster local. --dry-run shows the job scripts anywhere."
            )

    def submit(self, script: Path) -> str:
        """Submit a script from its own folder, so that no path need go in a directive."""
        done = _call([self.submit_command, script.name], script.parent)
        answer = re.search(
            r"^(?:Submitted batch job )?(\d+(?:\.\S+)?)(?:$|;| on )", done.stdout, re.M
        )
        if done.returncode or not answer:
            raise ClusterError(
                f"{self.submit_command} rejected the job:\n{_message(done)}\n"
                "Check the queue, account, size and walltime in the cluster file."
            )
        return answer[1]

    def cancel(self, ids: Collection[str]) -> None:
        """Cancel jobs; some may have ended already."""
        if ids:
            with suppress(ClusterError):
                _call([self.cancel_command, *ids])

    @abstractmethod
    def states(self, ids: Collection[str]) -> dict[str, JobState]:
        """The jobs among `ids` that have not ended. Raises ClusterError if nobody can tell."""


class Slurm(BatchSystem):
    submit_command, cancel_command = "sbatch", "scancel"

    def states(self, ids: Collection[str]) -> dict[str, JobState]:
        # Asked by user, because squeue fails on the id of a job that it has forgotten.
        done = _call(["squeue", "-ah", "-u", str(os.getuid()), "-o", "%i|%t|%r"])
        if done.returncode:
            raise ClusterError(f"squeue failed: {_message(done)}")
        rows = re.findall(r"^(\d+)\|(\w+)\|(.*)$", done.stdout, re.M)
        return {
            job: JobState(state in ("R", "CG"), "" if reason == "None" else reason)
            for job, state, reason in rows
            if job in ids
        }


class Pbs(BatchSystem):
    submit_command, cancel_command = "qsub", "qdel"

    def states(self, ids: Collection[str]) -> dict[str, JobState]:
        done = _call(["qstat", *ids])
        # qstat also fails when one of the jobs has ended, and then still lists the others.
        complaints = [line for line in done.stderr.splitlines() if line.strip()]
        ended = re.compile("unknown job|has finished", re.I)
        if done.returncode and not all(ended.search(line) for line in complaints):
            raise ClusterError(f"qstat failed: {_message(done)}")
        # The table cuts long ids short, so jobs are matched by their number.
        letters = dict(re.findall(r"^(\d+)\S* .* ([A-Z]) +\S+ *$", done.stdout, re.M))
        found = {job: letters.get(job.partition(".")[0], "F") for job in ids}
        return {
            job: JobState(letter in "RE", "held" if letter == "H" else "")
            for job, letter in found.items()
            if letter not in "CFX"
        }


BATCH_SYSTEMS: dict[str, BatchSystem] = {"pbs": Pbs(), "slurm": Slurm()}


def _call(command: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            cwd=folder,
            env=os.environ | ({"PWD": str(folder)} if folder else {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_TIMEOUT,
            # Ctrl-C must not cut a submission short, which would lose the job's id.
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(f"{command[0]} failed: {error}") from error


def _message(done: subprocess.CompletedProcess[str]) -> str:
    return (done.stderr + done.stdout).strip() or f"(exit status {done.returncode}, no message)"
