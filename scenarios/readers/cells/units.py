"""Units of money and time, where a heading gives one."""

import re

_MONEY = {
    r"e?cpm|tkp|‰|(?:per|pro|pour|/) ?(?:mille|thousand|1[,. ]?000)": 1e-3,
    r"(?:euro)?cents?|¢|pence": 1e-2,
    r"micros?": 1e-6,
    r"thousands?|'?000s|'000|k(?:[€$£]|eur|usd)|[€$£]k": 1e3,
    r"millions?": 1e6,
}
_IN_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
# How many of each make an hour.
PER_HOUR = {"ns": 3.6e12, "us": 3.6e9, "ms": 3.6e6, "s": 3600.0, "min": 60.0, "h": 1.0, "d": 1 / 24}
_TIME = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "[uµμ]s|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minute[ns]?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as "bid (CPM)" into its stem and the text in its final brackets."""
    found = _IN_BRACKETS.search(heading)
    return (heading[: found.start()], found[1].strip()) if found else (heading, "")


def split_suffix(heading: str) -> tuple[str, str]:
    """As `split_unit`, but a last word counts too, as in cost_micros, timeMs or "time in seconds"."""
    stem, unit = split_unit(heading)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_/-]", " ", heading).split()
    if unit or len(words) < 2:
        return stem, unit
    if words[-2].lower() == "per":
        return " ".join(words[:-2]), " ".join(words[-2:])
    return " ".join(word for word in words[:-1] if word.lower() != "in"), words[-1]


def money_factor(unit: str) -> float | None:
    """Return the factor that turns an amount in this unit into plain money for one impression, if it has one."""
    if not (text := unit.casefold()):
        return None
    found = [factor for words, factor in _MONEY.items() if re.search(rf"(?<![a-z])(?:{words})(?![a-z\d])", text)]
    if not found:
        return None
    # The first match counts, since "per thousand" also matches thousand. Only "cents per mille" needs two factors.
    return found[0] * (1e-2 if found[:2] == [1e-3, 1e-2] else 1)


def time_unit(unit: str) -> str | None:
    """Return the key in `PER_HOUR` of a unit as people write it, such as "s" for "in seconds"."""
    first = re.sub(r"^in | (since|from|after) .*", "", unit.casefold().strip())
    return next((key for key, words in _TIME.items() if re.fullmatch(words, first)), None)


def heading_unit(heading: str) -> str | None:
    """The unit of time in a heading such as "time (s)", "elapsed_ms" or "minutes"."""
    whole = re.sub(r"(?i)[ _]?of[ _]?(the )?day$", "", heading)
    return time_unit(split_suffix(whole)[1]) or (time_unit(whole) if len(whole) > 1 else None)
