"""The cleaning of an EEG or MEG recording, from start to end."""

from bsstoolkit import instantaneous
from bsstoolkit.eeg.decision import Choice, Decision, decide
from bsstoolkit.eeg.detection import Artefacts, detect
from bsstoolkit.eeg.preparation import prepare
from bsstoolkit.eeg.roles import Roles
from bsstoolkit.eeg.subtraction import Subtraction, subtract
from bsstoolkit.errors import collect_warnings, warn_again
from bsstoolkit.signals.recording import Recording


def run_cleaning(
    recording: Recording, roles: Roles, choice: Choice, random_state: int
) -> tuple[Artefacts, Decision, Subtraction]:
    """Fit, decide and subtract. The last two steps can be repeated with no new fit."""
    # Fit: high-passed excerpts without mains and pops, their sources, and the artefacts in those.
    prepared = prepare(recording, roles)
    model = decompose(prepared.excerpts, random_state)
    artefacts = detect(prepared, model, roles)

    decision = decide(artefacts, choice)

    rows = [recording.channel_names.index(name) for name in artefacts.channel_names]
    return artefacts, decision, subtract(recording, rows, decision.steps)


def decompose(excerpts: Recording, random_state: int) -> instantaneous.Instantaneous:
    """Separate the excerpts into sources by joint diagonalization."""
    with collect_warnings(silent=True) as doubts:
        model = instantaneous.fit(
            excerpts, n_sources=None, solver="fast", random_state=random_state, can_reduce=False
        )
    # Sources that cannot be told apart are stationary noises, which a cleaning keeps anyway.
    warn_again(doubt for doubt in doubts if doubt.code != "alike-sources")
    return model
