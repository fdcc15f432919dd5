"""The likelihood settles what a noise dictionary leaves open, such as the unit of its DM amplitudes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._shared.checks import Floats
from ..._shared.notices import notify, option
from ..._shared.text import listing
from ..._shared.threads import progress_bar
from .red_noise import best_log_likelihood
from .reduction import Doubt, Reduction

#: The difference in ln L at which the data settle a doubt.
_DECISIVE = 10.0
_NOTICES = {
    "equad": "the EQUADs of {pulsars} are read as with {option}",
    "dm": "the DM amplitudes of {pulsars} are read as with {option}",
    "chrom": "the chromatic amplitudes of {pulsars} are read as with {option}",
    "ecorr": "the ECORR of {pulsars} is {reading} for the backends that have one TOA in each epoch",
    "dip": "the dip {term} of {pulsars} comes with no chromatic index, and is given the index {reading}",
}


def settle(reductions: Sequence[Reduction], options: Mapping[str, Any], progress: bool) -> None:
    """Choose a reading for each doubt that the `options` leave, and say what was chosen.

    The pulsars of one dictionary or folder decide together. A pulsar that is decisive by itself goes its own
    way, so two arrays' files can share a folder. A reading that the keys state must be decisively worse to
    be overruled.
    """
    evidence = defaultdict[Doubt, dict[Reduction, Floats]](dict)
    for reduction in progress_bar("conventions", progress, items=reductions, unit="pulsar"):
        open_doubts = []
        for doubt in reduction.noise.doubts:
            given = options.get(f"{doubt.term}_convention")
            reduction.reading[doubt.term] = given or doubt.readings[0]
            if not given:
                open_doubts.append(doubt)
        # A wrong amplitude or dip matters more than the white noise, which is therefore judged last.
        for doubt in reversed(open_doubts):
            logs = evidence[doubt][reduction] = _log_likelihoods(reduction, doubt)
            reduction.reading[doubt.term] = doubt.readings[_best(doubt, logs)]
    for doubt, logs_of in evidence.items():
        _decide_together(doubt, logs_of)


def _log_likelihoods(reduction: Reduction, doubt: Doubt) -> Floats:
    """Return ln L of each reading."""
    variance = reduction.noise.variance
    # This sum is the difference to expect. Where it is small, a second reduction would tell nothing.
    if doubt.term == "equad" and np.sum(np.log(variance["t2"] / variance["tn"]) ** 2) < 4:
        return np.zeros(2)
    roots = (reduction.reduced({doubt.term: reading}) for reading in doubt.readings)
    return np.array([best_log_likelihood(root, reduction.span) for root in roots])


def _best(doubt: Doubt, logs: Floats) -> int:
    return int(np.argmax([logs[0] + _DECISIVE * doubt.is_stated, *logs[1:]]))


def _lead(logs: Floats, choice: int) -> float:
    """Return by how much a reading is likelier than the best of the others."""
    return logs[choice] - np.delete(logs, choice).max()


def _decide_together(doubt: Doubt, logs_of: Mapping[Reduction, Floats]) -> None:
    """Give each pulsar its reading. Only the usual reading goes unsaid, and only if it is stated or clear."""
    shared_choice = _best(doubt, np.sum(list(logs_of.values()), axis=0))
    leads = defaultdict[int, dict[str, float]](dict)
    for reduction, logs in logs_of.items():
        own_choice = int(np.argmax(logs))
        choice = own_choice if _lead(logs, own_choice) > _DECISIVE else shared_choice
        reduction.reading[doubt.term] = doubt.readings[choice]
        leads[choice][reduction.pulsar.name] = _lead(logs, choice)
    for choice, lead_of in leads.items():
        lead, reading = sum(lead_of.values()), doubt.readings[choice]
        if choice > 0 or not (doubt.is_stated or lead > _DECISIVE):
            flag = option(f"{doubt.term}_convention", reading)
            text = _NOTICES.get(doubt.term, _NOTICES["dip"])
            text = text.format(pulsars=listing(lead_of, 3), term=doubt.term, reading=reading, option=flag)
            notify(f"{text}, which is likelier by {lead:.0f} in ln L")
