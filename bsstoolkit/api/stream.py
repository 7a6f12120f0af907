"""`stream`: separate or clean signals as they arrive."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Protocol

import numpy as np

from bsstoolkit.api.fit import Fit
from bsstoolkit.display import counted
from bsstoolkit.errors import InputError, warn, warn_again
from bsstoolkit.io.checks import is_index
from bsstoolkit.signals.monitor import Monitor
from bsstoolkit.signals.recording import LOWEST_AUDIO_RATE, Array
from bsstoolkit.sound.live import FixedFilter, LiveRoom
from bsstoolkit.sound.moving import last_room

LATENCY = 0.15  # the default in s; a longer one separates no better
MIN_LATENCY = 0.016  # in s; each halving doubles the filter's work
MOST_CHANNELS, MOST_SOURCES = 16, 8  # the work grows with their squares, far beyond real time
ASSUMED_RATE = 1000.0  # Hz, for a fit with no rate: it only times how long a channel is flat


class Engine(Protocol):
    """What a stream runs: it takes whole hops, and its output lags by `delay` samples."""

    hop: int
    delay: int
    n_outputs: int

    def process(self, chunk: Array, valid: Array) -> Array:
        """As many samples as the finite `chunk`, the same however the hops are grouped.

        `valid` is False where a sample was missing, clipped or flat, and so teaches nothing.
        """


class Stream:
    """Signals in, signals out, in blocks of any size. `stream` and `result.stream` return one.

    Attributes
    ----------
    latency : int
        The samples by which the output lags. No output depends on input later than itself.
    n_channels, n_outputs : int
        The rows of a block that goes in, and of one that comes out.
    rate : float or None
        The sampling rate in Hz.
    """

    def __init__(
        self,
        engine: Engine,
        channel_names: Sequence[str],
        rate: float | None,
        *,
        rows: Sequence[int] | None = None,
        hold: bool = False,
        watched: Sequence[int] | None = None,
    ) -> None:
        """The engine gets these `rows`. `hold` and `watched`, among those, are for `Monitor`."""
        self.n_channels, self.n_outputs, self.rate = len(channel_names), engine.n_outputs, rate
        self.latency = engine.delay + engine.hop - 1
        self._engine = engine
        self._rows = list(range(self.n_channels) if rows is None else rows)
        names = [channel_names[row] for row in self._rows]
        self._monitor = Monitor(names, rate or ASSUMED_RATE, hold=hold, watched=watched)
        self._waiting = np.empty((len(names), 0))  # less than a hop
        self._padding = np.empty(0, bool)  # which of those samples `flush` made up
        self._ready = np.zeros((self.n_outputs, engine.hop - 1))
        self._lead_in = self.latency  # output samples that still lie before the input's start

    def process(self, block: Any) -> Array:
        """Take the next samples, and give as many.

        Parameters
        ----------
        block : array_like, (channels, k)
            Any number of samples, even none.

        Returns
        -------
        ndarray, (outputs, k)
            The output, `latency` samples late. It starts with that many zeros.

        Raises
        ------
        InputError
            For a block of another shape, or not of real numbers. The stream is unchanged.
        """
        return self._advance(self._checked(block)[self._rows], padding=False)

    def flush(self) -> Array:
        """The last `latency` samples, `(outputs, latency)`. Later blocks follow as after a gap."""
        return self._advance(np.zeros((len(self._rows), self.latency)), padding=True)

    def _advance(self, block: Array, *, padding: bool) -> Array:
        count = block.shape[1]
        waiting = np.hstack([self._waiting, block])
        made_up = np.append(self._padding, np.full(count, padding))
        whole = waiting.shape[1] // self._engine.hop * self._engine.hop
        if whole:
            chunk, valid = self._monitor.check(waiting[:, :whole], made_up[:whole])
            self._ready = np.hstack([self._ready, self._engine.process(chunk, valid)])
        self._waiting, self._padding = waiting[:, whole:], made_up[whole:]
        output, self._ready = self._ready[:, :count].copy(), self._ready[:, count:]
        output[:, : self._lead_in] = 0
        self._lead_in = max(self._lead_in - count, 0)
        warn_again(self._monitor.news())
        return output

    def _checked(self, block: Any) -> Array:
        wanted = f"Give real numbers as ({self.n_channels}, samples)"
        try:
            array = np.asarray(block)
        except ValueError as error:
            raise InputError(f"The block's channels differ in length. {wanted}.") from error
        if array.dtype.kind not in "iuf":
            raise InputError(f"The block is of type {array.dtype}. {wanted}.")
        if array.ndim != 2 or len(array) != self.n_channels:
            hint = ": transpose it" if array.shape[1:] == (self.n_channels,) else ""
            raise InputError(f"The block has shape {array.shape}. {wanted}{hint}.")
        return array

    def __repr__(self) -> str:
        lag = f" ({1000 * self.latency / self.rate:.0f} ms)" if self.rate else ""
        return (
            f"<Stream: {counted(self.n_channels, 'channel')} in, {self.n_outputs} out, "
            f"{counted(self.latency, 'sample')} late{lag}>"
        )


def stream(n_channels: int, rate: float, *, n_sources: int, latency: float = LATENCY) -> Stream:
    """Separate the sound of a room as it arrives, learning where the sources are on the way.

    The sources are as the first microphone hears them, and add up to it.

    Parameters
    ----------
    n_channels : int
        The number of microphones, two or more.
    rate : float
        The sampling rate in Hz.
    n_sources : int
        The number of talkers, or other sources.
    latency : float
        The most seconds by which the output may lag. Less costs more work, and a little accuracy.

    Returns
    -------
    Stream
        Give it blocks with `process`, and end with `flush`.

    Raises
    ------
    InputError
        If a number is out of range.

    Examples
    --------
    >>> live = stream(4, 16_000, n_sources=2, latency=0.05)
    >>> live
    <Stream: 4 channels in, 2 out, 799 samples late (50 ms)>
    >>> live.process(np.zeros((4, 320))).shape
    (2, 320)
    """
    for name, value, least, most in (
        ("channels", n_channels, 2, MOST_CHANNELS),
        ("sources", n_sources, 1, MOST_SOURCES),
    ):
        if not is_index(value) or not least <= value <= most:
            raise InputError(
                f"The number of {name} is {value!r}. A stream takes {least} to {most} of them."
            )
    if not _within(rate, LOWEST_AUDIO_RATE):
        raise InputError(
            f"The rate is {rate!r}, and a stream that learns is for sound: give the sampling rate "
            f"in Hz, from {LOWEST_AUDIO_RATE} up. For EEG, use `clean(calibration).stream()`."
        )
    engine = LiveRoom.from_nothing(int(n_channels), rate, int(n_sources), _samples(latency, rate))
    return Stream(engine, [str(k + 1) for k in range(n_channels)], rate, hold=True)


def from_fit(fit: Fit, latency: float | None = None) -> Stream:
    """A stream that starts from a fit. Only a room learns on, and has a latency to choose."""
    model, room, rate = fit.model, last_room(fit.model), fit.rate
    if fit.clocks:
        raise InputError(
            "This fit had to align two recorders, and a stream cannot: their offset differs each "
            "time they start. Record all channels on one device, and fit that."
        )
    if not room and np.iscomplexobj(model.demixing):
        raise InputError("A stream takes real samples, and this fit is complex. Use `apply`.")
    if fit.dereverberation:
        warn("option-ignored", "A stream does not remove reverberation, though the fit did.")
    engine: Engine
    if room and rate:
        engine = LiveRoom(room, rate, _samples(LATENCY if latency is None else latency, rate))
    else:
        engine = FixedFilter(model, len(fit.rows))
        least = (engine.delay + engine.hop - 1) / (rate or np.inf)
        if latency is not None and not _within(latency, least):
            raise InputError(
                f"The latency is {latency!r}, and the {model.name} model needs {least:.3g} s. "
                "Give that or more, or leave it out."
            )
    hold = room is not None or not fit.centred  # these take signals with offsets
    return Stream(engine, fit.channel_names, rate, rows=fit.rows, hold=hold)


def _samples(latency: float, rate: float) -> int:
    if not _within(latency, MIN_LATENCY):
        raise InputError(f"The latency is {latency!r}. Give seconds, from {MIN_LATENCY} up.")
    return int(latency * rate)


def _within(value: Any, least: float) -> bool:
    return isinstance(value, Real) and least <= float(value) < np.inf
