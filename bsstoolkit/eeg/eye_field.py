"""The scalp field of the eyes: a dipole at each eyeball, both turning together.

References
----------
P. Berg and M. Scherg, "A multiple source approach to the correction of eye artifacts",
Electroencephalography and Clinical Neurophysiology 90(3), 1994.
"""

from dataclasses import dataclass

import numpy as np

from bsstoolkit.eeg.evidence import Observation
from bsstoolkit.io.electrodes import electrodes, standard_positions
from bsstoolkit.signals.recording import Array

# In head radii to the right, front and up. The skull blurs the field, so that the equivalent
# dipoles lie a centimetre or so below the eyeballs.
EYEBALLS = np.array([[-0.35, 0.8, -0.65], [0.35, 0.8, -0.65]])
HORIZONTAL, VERTICAL, ANY = slice(1), slice(1, 3), slice(3)  # axes; a blink is up and forward
MIN_FIT_CHANNELS = 4  # two dipoles and the reference fit any map of fewer
DENSE_CHANNELS = 12  # channels, from which on the maps of the brain rarely fit the field
# A montage can tell eyes from brain only if some electrode gets more than this from a unit dipole
# at the eyes: F7 and Fp1 do, F3 and Fz do not.
MIN_PEAK_EYE_POTENTIAL = 1.3


@dataclass(frozen=True, eq=False)
class EyeField:
    """The field at those channels whose electrodes have known places."""

    rows: Array
    maps: Array  # (rows, 3): of dipoles that point to the right, the front and up
    referential: Array  # (rows,): 1 where a channel is measured against the common reference
    strongest: Array  # (3,): the largest potential of each dipole at any electrode

    def can_tell(self, axes: slice) -> bool:
        """Whether the electrodes are many and near enough to tell these dipoles from the brain."""
        return (
            len(self.rows) >= DENSE_CHANNELS and self.strongest[axes].max() > MIN_PEAK_EYE_POTENTIAL
        )

    def centred(self, values: Array) -> Array:
        """`(rows, columns)` under an average reference, since the reference's place is unknown."""
        mean = self.referential @ values / max(self.referential.sum(), 1)
        return values - np.outer(self.referential, mean)

    def misfit(self, pattern: Array, axes: slice) -> float:
        """The share of a scalp map that dipoles along these axes do not explain."""
        both = self.centred(np.c_[pattern[self.rows], self.maps[:, axes]])
        target, maps = both[:, 0], both[:, 1:]
        residual = target - maps @ np.linalg.lstsq(maps, target)[0]
        return float(residual @ residual / (target @ target + 1e-300))


def eye_field(seen: Observation) -> EyeField | None:
    """From the channels' names, or else their positions. None if too few are known."""
    known = standard_positions() if any(map(electrodes, seen.names)) else {}
    known = dict(zip(known, _on_unit_sphere(np.reshape([*known.values()], (-1, 3))), strict=True))
    named = {
        row: [known[place] for place in places]
        for row, name in enumerate(seen.names)
        if (places := electrodes(name)[:2]) and all(place in known for place in places)
    }
    measured = [k for k, kind in enumerate(seen.types) if kind == "eeg" and any(seen.positions[k])]
    if len(measured) > max(2 * len(named), MIN_FIT_CHANNELS):
        on_sphere = _on_unit_sphere(seen.positions[measured])
        named = {row: [place] for row, place in zip(measured, on_sphere, strict=True)}
    # Most must be known: among BioSemi's A1 to H32, C3 is a number and not a place.
    if len(named) < max(MIN_FIT_CHANNELS, seen.types.count("eeg") / 2):
        return None
    potentials = [[_potential(place) for place in ends] for ends in named.values()]
    maps = np.array([first - sum(second) for first, *second in potentials])
    referential = np.array([len(ends) == 1 for ends in potentials], float)
    strongest = np.abs(np.concatenate(potentials)).max(axis=0)
    return EyeField(np.array(list(named)), maps, referential, strongest)


def _potential(place: Array) -> Array:
    """At one electrode, of unit dipoles along the three axes, in a homogeneous medium."""
    offsets = place - EYEBALLS
    return np.sum(offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3, axis=0)


def _on_unit_sphere(positions: Array) -> Array:
    """Directions from the centre of the sphere that fits the electrodes best."""
    design = np.c_[2 * positions, np.ones(len(positions))]
    offsets = positions - np.linalg.lstsq(design, np.sum(positions**2, axis=1))[0][:3]
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
