"""Whether two spellings of a unit mean the same."""

import re
from collections import Counter

_SYNONYMS = {
    "mm": "millimet(er|re)s?",
    "m": "met(er|re)s?",
    "d": "days?",
    "h": "hr|hours?",
    "s": "sec|seconds?",
    "K": "kelvins?|deg(rees?)?_?k",
    "degC": "(°|deg(rees?)?_?)c(elsius)?|celsius",
    "degF": "(°|deg(rees?)?_?)f(ahrenheit)?|fahrenheit",
}
_POWERS = str.maketrans("⁻¹²³", "-123")


def usual_spelling(units: object) -> str:
    """The factors in order, with their powers: "J/kg" and "J kg**-1" are both "J kg-1"."""
    text = re.sub(r"\*\*|\^", "", str(units).translate(_POWERS)).strip()
    text = re.sub(r"(?i)(deg(rees?)?|°) +(?=[cfk])", r"\1", text)
    powers: Counter[str] = Counter()
    for at, part in enumerate(text.split("/")):
        if at and len(part.split()) > 1 and not part.strip().startswith("("):
            return text  # People disagree on what "kg/m2 s" means.
        for factor in re.split(r"[\s*·]+|\.(?=\D)", part.strip(" ()")):
            match = re.fullmatch(r"([^\W\d]+|°\w|%)([-+]?\d)?", factor)
            if not match:
                return text
            usual = (n for n, words in _SYNONYMS.items() if re.fullmatch(words, match[1].lower()))
            powers[next(usual, match[1])] += int(match[2] or 1) * (-1 if at else 1)
    return " ".join(f"{name}{'' if n == 1 else n}" for name, n in sorted(powers.items()))
