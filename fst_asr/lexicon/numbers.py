"""The ways in which English speakers read digits aloud."""

Reading = tuple[str, ...]

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"),
    *("eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen"),
    *("eighteen", "nineteen"),
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = (
    (10**12, "trillion"),
    (10**9, "billion"),
    (10**6, "million"),
    (1000, "thousand"),
    (100, "hundred"),
)
_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
MAX_DIGITS = 15


def cardinal(number: int, with_and: bool = False) -> Reading:
    """125: one hundred (and) twenty five."""
    if number < 20:
        return (_SMALL[number],)
    if number < 100:
        return (_TENS[number // 10 - 2], *(cardinal(number % 10) if number % 10 else ()))
    size, name = next(scale for scale in _SCALES if number >= scale[0])
    count, rest = divmod(number, size)
    joint = ("and",) if with_and and 0 < rest < 100 else ()
    return (*cardinal(count, with_and), name, *joint, *(cardinal(rest, with_and) if rest else ()))


def quantities(number: int) -> list[Reading]:
    """The readings of an amount."""
    readings = [cardinal(number), cardinal(number, with_and=True)]
    readings += [("a", *words[1:]) for words in readings if number >= 100 and words[0] == "one"]
    if 1000 < number < 10000 and number % 100 == 0 and number % 1000:
        readings.append((*cardinal(number // 100), "hundred"))
    return list(dict.fromkeys(readings))


def ordinals(number: int) -> list[Reading]:
    """21: twenty first."""
    return [
        (*words[:-1], _ORDINALS.get(words[-1]) or _inflect(words[-1], "th"))
        for words in quantities(number)
    ]


def decades(digits: str) -> list[Reading]:
    """The 1980s: nineteen eighties."""
    words = in_pairs(digits) if len(digits) == 4 and digits[1:] != "000" else cardinal(int(digits))
    return [(*words[:-1], _inflect(words[-1], "s"))]


def one_by_one(digits: str) -> list[Reading]:
    """05: zero five, or oh five."""
    words = tuple(_SMALL[int(digit)] for digit in digits)
    return list(dict.fromkeys([words, tuple("oh" if word == "zero" else word for word in words)]))


def in_pairs(digits: str) -> Reading:
    """As years, times and room numbers are read. 1905: nineteen oh five."""
    high, low = divmod(int(digits), 100)
    tail = ("hundred",) if low == 0 else ("oh", _SMALL[low]) if low < 10 else cardinal(low)
    return (*cardinal(high), *tail)


def readings(digits: str) -> list[Reading]:
    """All likely readings of a bare run of digits, the plainest first."""
    if len(digits) > MAX_DIGITS or digits[0] == "0":
        return one_by_one(digits)
    found = quantities(int(digits))
    if len(digits) in (3, 4) and digits[1:] != "000":
        found.append(in_pairs(digits))
    if len(digits) >= 3:
        found += one_by_one(digits)
    return list(dict.fromkeys(found))


def _inflect(word: str, suffix: str) -> str:
    return word[:-1] + "ie" + suffix if word.endswith("y") else word + suffix
