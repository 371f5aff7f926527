"""What becomes of a state that refutes the fitted bounds: one fault explains it, or they widen."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from gridsteer.agent.judging.narrowing import Contradiction, narrowed
from gridsteer.agent.judging.readings import Readings
from gridsteer.agent.judging.suspects import suspects_in
from gridsteer.calibration.misfits import Sample
from gridsteer.errors import GridsteerError
from gridsteer.grid.stated_errors import StatedErrors


def is_within(readings: Readings, errors: StatedErrors) -> bool | None:
    """None if nothing refutes these bounds, but under them too little is metered to tell."""
    try:
        narrowed(replace(readings, errors=errors))
    except Contradiction:
        return False
    except GridsteerError:
        return None
    return True


def mended(samples: dict[int, Sample], errors: StatedErrors) -> dict[int, tuple[str, Sample]]:
    """Those that one fault puts beyond the bounds: that fault, and the sample without it.

    Of several that would explain a state, those are named that explain most states.
    """
    found = {key: _explanations(sample, errors) for key, sample in samples.items()}
    counts = Counter(text for each in found.values() for text in each)

    def likeliest(each: dict[str, Sample]) -> tuple[str, Sample]:
        texts = [text for text in each if counts[text] == max(counts[k] for k in each)]
        return ", or ".join(texts), each[texts[0]]

    return {key: likeliest(each) for key, each in found.items() if each}


def _explanations(sample: Sample, errors: StatedErrors) -> dict[str, Sample]:
    readings, found = replace(sample.readings, errors=errors), {}
    try:
        with suppress(GridsteerError):
            narrowed(readings)
    except Contradiction as contradiction:
        for suspect in suspects_in(readings, contradiction.blame)[0]:
            with suppress(Contradiction):
                guess = suspect.readings.expected
                with suppress(GridsteerError):
                    guess = narrowed(suspect.readings).known.middle
                found[suspect.text] = Sample(suspect.readings, guess)
    return found
