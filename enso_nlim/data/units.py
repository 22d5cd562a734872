"""Units by their meaning, whatever their spelling."""

import re

_SPELLINGS = {
    "degC": "c celsius celcius centigrade celsiusscale oc ℃ degreec",
    "K": "k kelvin kelvinscale",
    "degF": "f fahrenheit",
    "m": "m meter metre",
    "cm": "cm centimeter centimetre",
    "mm": "mm millimeter millimetre",
    "km": "km kilometer kilometre",
    "1": "1 dimensionless unitless nondimensional",
}
_MEANINGS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
METRES = {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000}


def canonical(units: object) -> str:
    """'degC' for 'degrees Celsius', 'm' for 'meters'. A unit that is not known stays as it is."""
    text = str(units).strip()
    word = re.sub(r"degrees?|deg|anomaly|below.*|[\s_.°º()\[\]]", "", text.lower())
    plural = word.removesuffix("s") if len(word) > 4 else word  # "ms" is no length.
    return _MEANINGS.get(word) or _MEANINGS.get(plural) or text


def agree(a: object, b: object) -> bool:
    """Whether two units are the same, as far as both are known."""
    return not a or not b or canonical(a) == canonical(b)


def agree_as_differences(a: object, b: object) -> bool:
    """As `agree`, for anomalies: a kelvin is then a degree Celsius."""
    return agree(a, b) or {canonical(a), canonical(b)} == {"K", "degC"}
