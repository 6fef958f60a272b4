"""How people agree and refuse."""

import pytest
from library_answers import value

YES = """yes, that's right|Yeah.|uh huh|uh-huh|mm hmm|mhm|yup|yes it is|it is|yes I do|I am|yes yes|OK|all right
|sure, go ahead|that is correct|yes sir|yes, thank you|um, yes|I think so|definitely|that's it|sounds good"""
NO = """no it isn't|that's not right|that isn't correct|yes that's wrong|yeah no|uh uh|uh-uh|mm mm|nah|it's not
|no I don't|no, that's wrong|absolutely not|of course not|I don't think so|not yet|no no|no ma'am|no, that's okay"""


@pytest.mark.parametrize(("texts", "meant"), [(YES, True), (NO, False)])
def test_agreement_and_refusal(texts, meant):
    assert [text for text in texts.split("|") if value("yesno", text) is not meant] == []


@pytest.mark.parametrize("text", ["maybe", "uh", "I don't no", "I'm not sir", "no that's right"])
def test_doubt_and_what_sounds_like_it_is_no_answer(text):
    assert value("yesno", text) is None
