"""Card numbers, against an independent check digit."""

import random
import string

from library_answers import in_twos, library, random_digits, singly, value


def check_digit(digits):
    """Luhn's, as his patent words it: the sum of the digits of the products."""
    products = (int(digit) * (2 - place % 2) for place, digit in enumerate(digits[::-1]))
    return str(-sum(map(int, "".join(map(str, products)))) % 10)


def test_card_numbers_need_their_check_digit():
    assert value("creditcard", "4111 1111 1111 1111") == "4111111111111111"
    assert value("credit-card", in_twos("5500000000000004")) == "5500000000000004"
    chooser = random.Random(0)
    for length in range(12, 21):
        start = random_digits(chooser, length - 1)
        for last in string.digits:
            found = library("creditcard").parse(singly(start + last))
            if not 13 <= length <= 19:
                assert (found.status, found.reason) == ("rejected", None)
            elif last == check_digit(start):
                assert found.slots == {"creditcard": start + last}
            else:
                assert (found.status, found.reason) == ("rejected", "disallowed")


def test_sampled_card_numbers_are_valid():
    for digits in (value("creditcard", text) for text in library("creditcard").sample(5, seed=0)):
        assert digits[-1] == check_digit(digits[:-1])
