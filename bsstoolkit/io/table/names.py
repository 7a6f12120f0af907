"""What the words in a table say: the role of a column, a unit of time, the sample rate."""

import re
from typing import Literal

from bsstoolkit.io.table.cells import COMMA, POINT
from bsstoolkit.io.writing import original_text

Role = Literal[
    "channel", "time", "counter", "marker", "motion", "status", "auxiliary", "text", "empty"
]

# Each pattern must match the whole name, once that is in lower case with single spaces.
ROLE_NAMES: dict[Role, str] = {
    "time": r"(.* )?(time|times|(date|unix|epoch)?time ?stamps?|datetime|elapsed|zeit|temps|tiempo"
    r"|tempo|tijd|время|时间|時間)( \D*)?|(t|ts)( (m?s|[uµμn]s|sec))?|date|m?s|secs?"
    r"|(milli)?seconds|millis|micros",
    "counter": r"(sample|packet|package|frame|row|record|scan|seq|sequence)s?"
    r"( ?(index|idx|id|n|no|nr|num|number|count|counter|#))?|(.* )?counter"
    r"|index|idx|id|i|n|no|nr|#|count|unnamed 0|",
    "marker": r"(.* )?(marker|trigger|event|annotation|label)s?( ?\d+| .*)?|marker.*|trig|trg|mark"
    r"|stim|stimulus|stimulation|sti ?\d+|class|epoch|trial|condition|comments?|notes?",
    "motion": r"(.* )?(acc|accel|acceleration|accelerometer|gyr|gyro|gyroscope|magnetometer)"
    r"( ?[xyz\d]| .*)?|(a|g|mag) ?[xyz]",
    "status": r"(.* )?(battery|quality|impedance)( .*)?|status|validation indicator"
    r"|interpolated|not used|sampl(e|ing) rate",
}
SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    r"[uµμ]s|usecs?|micros|microseconds?": 1e-6,
    r"ns|nanoseconds?": 1e-9,
    r"min|minutes?": 60.0,
    r"h|hours?": 3600.0,
}
UNIT = re.compile(
    r"|[(\[](?![\d.,]+\)).*[)\]]|'?([kmuµμnpf]?(V|s|A|T|g|m|Pa|Hz|volts?)|m/s.?2?|deg(/s)?|°C?|%|-|a\.?u\.?|m?sec"
    r"|(micro|milli)?(volts?|seconds)|counts?|units?|hh:mm.*)'?",
    re.I,
)
RATE = re.compile(
    r"""(?:sampl\w*[ _-]?(?:rate|freq\w*)|abtast(?:rate|frequenz)|sampled\ at|\b(?:fs|sfreq|srate)\b
        |(?:^|[,;\t#%])\W*(?:rate|sampling(?=\s*[:=])))
    [ _]*(?:[(\[]?(?P<before>k?Hz)[)\]]?)?[-\ \t:=,;"]*(?:is\ |of\ |eeg_)?
    (?P<number>\d+(?:[,\ ]\d{3}(?!\d))*(?:\.\d+|,\d+(?=\ ?k?Hz|\s*$|;))?(?:e[-+]?\d+)?)
    [\ \t,;]*(?P<after>[kM]?Hz|[kM]S|[mµu]?s\b)?""",
    re.I | re.X | re.M,
)


def clean_name(name: str) -> str:
    """Without single quotes around it, or the apostrophe that guards it from a spreadsheet."""
    if len(name) > 1 and name[0] == name[-1] == "'":
        return name[1:-1]
    return original_text(name)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def role_by_name(name: str) -> Role:
    words = _words(name)
    bare = _words(re.sub(r"[(\[].*", "", name)) or words
    for role, pattern in ROLE_NAMES.items():
        if re.fullmatch(pattern, words) or re.fullmatch(pattern, bare):
            return role
    return "channel"


def time_unit(label: str) -> float | None:
    """The seconds in the unit that a label such as "Time (ms)" names, if it names one."""
    for word in reversed(_words(label).split()):
        for pattern, seconds in SECONDS.items():
            if re.fullmatch(pattern, word):
                return seconds
    return None


def stated_rates(preamble: str, decimal: str) -> set[float]:
    """The sample rates in lines such as "%Sample Rate = 250 Hz"."""
    rates = set()
    for match in RATE.finditer(preamble):
        digits, unit = match["number"].replace(" ", ""), (match["after"] or match["before"] or "Hz")
        own, other = (POINT, COMMA) if decimal == "." else (COMMA, POINT)
        value = own.number(digits) or other.number(digits)
        factor = {"hz": 1, "khz": 1e3, "ks": 1e3}.get(unit.lower(), 1e6 * (unit in ("MHz", "MS")))
        if value and factor:
            rates.add(value * factor)
    return rates
