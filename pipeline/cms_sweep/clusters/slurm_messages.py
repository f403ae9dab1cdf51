"""What SLURM's reasons and error messages mean for us.

No list of them is complete: they change with each version, and sites add their own. So a word that
is not here never ends a run at once, and is never passed over in silence.
"""

import re

_TIME = "cluster.time_limit"
_SIZE = "cluster.cores, cluster.memory and cluster.directives"
_ACCESS = "cluster.account, cluster.partition and any --qos in cluster.directives"
_OBSTACLES = {
    r"PartitionTimeLimit|MaxWall\w*PerJob": _TIME,
    r"Max\w+MinutesPerJob": f"{_TIME} and cluster.cores",
    r"Max\w+Per(Job|Node)|MaxMemPerLimit|QOSMin": _SIZE,
    r"Invalid(QOS|Account)|(QOS|Account)NotAllowed|use.this.partition": _ACCESS,
    r"DependencyNeverSatisfied": "cluster.directives",
}
_ORDINARY_WAIT = re.compile(
    r"None|Priority|Resources|Dependency|BeginTime|Prolog|Cleaning|SchedDefer|Licenses|Reservation"
    r"|JobHeldUser|JobArrayTaskLimit|CONFIGURING|SUSPENDED|\w*MaxJobs\w*|Nodes required for job .*"
)
_QUEUE_LIMIT = re.compile(r"(Max|Grp)SubmitJob|MaxJobCount")
_ASKS_TO_RETRY = re.compile(r"try again|retry|temporar", re.IGNORECASE)
_BAD_REQUEST = re.compile(
    r"invalid (partition|account|qos|wckey|license|feature|generic resource|job array|node name)"
    r"|invalid (--\S+|numeric value|option)|unrecognized option|option .* (is ambiguous|requires)"
    r"|specification (invalid|can not be satisfied)|(time limit|reservation) is invalid"
    r"|node configuration is not available|more processors requested than permitted"
    r"|memory required by task is not available|no partition specified|are mutually exclusive"
    r"|access/permission denied|access denied to requested reservation",
    re.IGNORECASE,
)


def settings_at_fault(words: str) -> str | None:
    """The settings to check, if these words say that a job cannot start as it is."""
    return next((keys for pattern, keys in _OBSTACLES.items() if re.search(pattern, words)), None)


def is_ordinary_wait(reason: str) -> bool:
    """Whether a job with this reason only waits for its turn, or for what the user asked."""
    return bool(_ORDINARY_WAIT.fullmatch(reason))


def is_queue_limit(message: str) -> bool:
    """Whether a command failed because the queue holds as many jobs as the site allows."""
    return bool(_QUEUE_LIMIT.search(message))


def is_final_refusal(message: str) -> bool:
    """Whether a command is known to fail in the same way however often it is tried."""
    if is_queue_limit(message) or _ASKS_TO_RETRY.search(message):
        return False
    return bool(_BAD_REQUEST.search(message) or settings_at_fault(message))
