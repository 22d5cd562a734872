"""Recognise months as people spell them: in one cell, and across the headings of a table."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_FULL_NAMES = (
    "january february march april may june july august september october november december",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari maret april mei juni juli agustus september oktober november desember",
    "январь февраль март апрель маи июнь июль август сентябрь октябрь ноябрь декабрь",
)
"""English, Spanish, Portuguese, French, German, Italian, Dutch, Indonesian and Russian.

They are written without accents, as `_normalise` leaves them.
"""
_IRREGULAR_NAMES = {"mrz": 3, "maerz": 3, "mrt": 3, "maj": 5, "jly": 7, "agt": 8, "setiembre": 9}
_ENGLISH_INITIALS = "jfmamjjasond"
_SPANISH_INITIALS = "efmamjjasond"
_ITALIAN_INITIALS = "gfmamglasond"
_ROMAN_NUMERALS = "i ii iii iv v vi vii viii ix x xi xii"
_CHINESE_NUMERALS = "一 二 三 四 五 六 七 八 九 十 十一 十二"
_LONGEST_NAME = 11
"""A longer cell is not looked up, which saves time on lines of text."""


def _names_and_abbreviations() -> dict[str, int]:
    """Return the month of each name, and of each abbreviation of three letters or more."""
    table = {}
    for language in _FULL_NAMES:
        for number, name in enumerate(language.split(), 1):
            for length in range(3, len(name) + 1):
                table[name[:length]] = number
    del table["jui"]  # In French this could be June or July.
    return table | _IRREGULAR_NAMES


def _three_letter_seasons() -> dict[str, int]:
    """Return the middle month of each season such as "djf"."""
    table = {}
    for initials in (_ENGLISH_INITIALS, _SPANISH_INITIALS):
        for i in range(12):
            season = initials[i - 1] + initials[i] + initials[(i + 1) % 12]
            table[season] = i + 1
    return table


_NAMES = _names_and_abbreviations()
_SEASONS = _three_letter_seasons()
_NUMERALS = {
    numeral: number
    for numerals in (_ROMAN_NUMERALS, _CHINESE_NUMERALS)
    for number, numeral in enumerate(numerals.split(), 1)
}


def _normalise(text: str) -> str:
    """Return text in lower case, without accents, a unit in brackets, or a final "." or "*"."""
    text = text.lower()
    if not text.isascii():
        decomposed = unicodedata.normalize("NFD", text)
        without_accents = "".join(c for c in decomposed if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", without_accents)
    return re.sub(r"\s*[(\[].*", "", text).rstrip(".*")


def month_number(cell: str) -> int | None:
    """Return the month (1 to 12) that a cell names. A three-letter season is its middle month."""
    if not cell[:1].isalpha() or len(cell) > _LONGEST_NAME:
        return None
    word = _normalise(cell)
    return _NAMES.get(word) or _SEASONS.get(word)


def is_season(cell: str) -> bool:
    """Return whether a cell names a season of three months, such as DJF."""
    word = _normalise(cell)
    return word in _SEASONS and word not in _NAMES


def spans_three_months(heading: str) -> bool:
    """Return whether a heading names three months, as DJF and Dec-Feb do."""
    parts = re.split(r"[-/–_ ]+", _normalise(heading))
    first = _NAMES.get(parts[0])
    last = _NAMES.get(parts[-1])
    return is_season(heading) or bool(first and last and (last - first) % 12 == 2)


def _month_from_number(word: str) -> int | None:
    """Read a heading such as 1, 01, M01, month_1, R's X1, 1月, or a Roman or Chinese numeral."""
    match = re.fullmatch(r"(?:m|mon|month|mes|x)?[ _.]?(\d\d?)(?:\.0)? ?[月월]?", word)
    if match:
        return int(match[1])
    return _NUMERALS.get(word.removesuffix("月"))


def _month_from_range(word: str) -> int | None:
    """Read two months (DECJAN) as the later one, and three (Dec-Feb) as the middle one."""
    parts = [word[:3], word[3:]] if word.isalpha() else re.split(r"[-/–_ ]+", word)
    first = _NAMES.get(parts[0])
    last = _NAMES.get(parts[-1])
    if first and last and (last - first) % 12 in (1, 2):
        return first % 12 + 1
    return None


def _month_among_words(word: str) -> int | None:
    """Read a heading that holds the name of one month beside other words, such as sst_jan."""
    named = [_NAMES[part] for part in re.split(r"[\W_]+", word) if part in _NAMES]
    return named[0] if len(named) == 1 else None


_SPELLINGS: tuple[Callable[[str], int | None], ...] = (
    _NAMES.get,
    _SEASONS.get,
    _month_from_number,
    _month_from_range,
    _month_among_words,
)


def _months_from_initials(words: list[str]) -> dict[int, int]:
    """Find twelve headings in a row such as J F M ... or DJ JF FM ..., starting in any month.

    Initials repeat within a year, so only their order tells the months apart.
    """
    for start in range(len(words) - 11):
        twelve = words[start : start + 12]
        lengths = {len(word) for word in twelve}
        if lengths not in ({1}, {2}):
            continue
        last_letters = "".join(word[-1] for word in twelve)
        for initials in (_ENGLISH_INITIALS, _SPANISH_INITIALS, _ITALIAN_INITIALS):
            shift = (initials + initials).find(last_letters)
            if shift >= 0:
                return {start + k: (shift + k) % 12 + 1 for k in range(12)}
    return {}


def find_twelve_months(headings: Sequence[str]) -> dict[int, int]:
    """Return ``{position: month}`` for the headings that are months.

    The result is empty unless each of the twelve months occurs once, all in the same spelling.
    """
    words = [_normalise(heading) for heading in headings]
    for read_month in _SPELLINGS:
        month_at = {}
        for position, word in enumerate(words):
            month = read_month(word)
            if month:
                month_at[position] = month
        if sorted(month_at.values()) == list(range(1, 13)):
            return month_at
    return _months_from_initials(words)
