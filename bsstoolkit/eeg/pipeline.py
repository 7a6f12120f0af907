"""The cleaning of an EEG or MEG recording, from start to end."""

from dataclasses import dataclass, replace

from bsstoolkit import instantaneous
from bsstoolkit.eeg.checks import check
from bsstoolkit.eeg.decision import Choice, Decision, decide
from bsstoolkit.eeg.detection import Artefacts, detect
from bsstoolkit.eeg.evidence import FitOptions
from bsstoolkit.eeg.evoked import Evoked
from bsstoolkit.eeg.faults import scan
from bsstoolkit.eeg.preparation import prepare
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.subtraction import Subtraction, subtract
from bsstoolkit.signals.recording import Recording


@dataclass(frozen=True, eq=False)
class Outcome:
    """The results of the steps."""

    model: instantaneous.Instantaneous
    artefacts: Artefacts
    decision: Decision
    subtraction: Subtraction
    evoked: tuple[Evoked, ...]


def run_cleaning(
    recording: Recording, roles: Roles, options: FitOptions, choice: Choice
) -> Outcome:
    """Fit, decide, subtract and check. `Cleaning.choose` repeats all but the fit."""
    row = recording.channel_names.index
    scalp = replace(recording, spans=roles.spans).pick([row(name) for name in roles.scalp])
    faults = scan(scalp, strict=True)

    # The fit: high-passed excerpts without mains and pops, their sources, and the artefacts there.
    prepared = prepare(recording, roles, faults, options)
    model = decompose(prepared.excerpts, options.random_state)
    artefacts = detect(prepared, model, roles)

    decision = decide(artefacts, model, choice)

    rows = [row(name) for name in prepared.excerpts.channel_names]
    subtraction = subtract(recording, rows, model, decision, faults)
    return Outcome(model, artefacts, decision, subtraction, check(subtraction, artefacts.frontal))


def decompose(excerpts: Recording, random_state: int) -> instantaneous.Instantaneous:
    """Separate the excerpts into sources by joint diagonalization."""
    return instantaneous.fit(
        excerpts, n_sources=None, solver="fast", random_state=random_state, for_cleaning=True
    )
