"""The recipe's program against a served folder, with synthetic callers on a line that echoes."""

import importlib.util
import io
import subprocess

import numpy as np
import pytest
import soundfile
from keypad import dial
from serving import pcm, serving
from support import ROOT, WEATHER, meaning, needs_program

from fst_asr.audio.raw import raw_samples

RECIPE = ROOT / "recipes" / "phone-menu"
NUMBER, SPOKEN_NUMBER = "7992739875", "seven nine nine two seven three nine eight seven five"
pytestmark = [needs_program("flite", "flite"), needs_program("sox", "sox")]

spec = importlib.util.spec_from_file_location("menu", RECIPE / "menu.py")
spec.loader.exec_module(menu := importlib.util.module_from_spec(spec))


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    subprocess.run(
        [RECIPE / "make-prompts", prompts := tmp_path_factory.mktemp("prompts")], check=True
    )
    turn = menu.Menu._turn
    with serving(RECIPE / "grammars") as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            menu.Menu, "_turn", lambda own, *given: own._line.begin_turn() or turn(own, *given)
        )
        yield lambda line: menu.call(f"ws://127.0.0.1:{server.ports['ws']}", line, prompts)


class Caller:
    """Gives each answer when a prompt has ended or, with `after`, so many seconds into it."""

    def __init__(self, *answers, after=None):
        self._answers = [np.frombuffer(pcm(own), "<i2") / 32768 for own in answers]
        self._after, self._random = after, np.random.default_rng(0)
        self._saying, self._echo = np.zeros(0), np.zeros(320)
        self.prompt_seconds = []  # for which each turn's prompt was played

    def begin_turn(self):
        self._seconds, self._has_answered = 0.0, False
        self.prompt_seconds.append(0.0)

    def exchange(self, played):
        self._seconds += 0.02
        if played.strip(b"\xff"):
            self.prompt_seconds[-1] = self._seconds
        is_due = self._seconds > min(self.prompt_seconds[-1] + 0.4, self._after or np.inf)
        if is_due and not self._has_answered:
            self._saying, self._has_answered = self._answers.pop(0), True
        said, self._saying = self._saying[:160], self._saying[160:]
        self._echo = np.r_[self._echo[-320:], raw_samples(played, "mulaw") / 32768]
        heard = np.pad(said, (0, 160 - len(said))) + 0.15 * self._echo[:160]
        heard += self._random.normal(0, 5e-4, 160)
        soundfile.write(coded := io.BytesIO(), heard, 8000, "ULAW", format="RAW")
        return coded.getvalue()


def test_a_call_by_voice(call, say):
    answers = say(SPOKEN_NUMBER), say("March third nineteen eighty"), say("yes that's right")
    assert call(Caller(*answers)) == (NUMBER, "03031980")


def test_keys_cut_prompts_short_and_wrong_ones_are_asked_for_again(call, capsys):
    keys = "7992739874", NUMBER, "02301980", "02291980", "2", NUMBER + "#", "12311999", "1"
    caller = Caller(*map(dial, keys), after=1.0)
    assert call(caller) == (NUMBER, "12311999")
    assert capsys.readouterr().out.count("rejected") == 2
    assert len(caller.prompt_seconds) == len(keys) and max(caller.prompt_seconds) < 1.4


def test_agent_is_heard_in_any_turn_and_over_a_prompt(call, say, capsys):
    caller = Caller(dial(NUMBER), say("let me speak to an agent"), after=3.0)
    assert call(caller) is None and caller.prompt_seconds[1] < 4.0
    assert call(Caller(dial(NUMBER), dial("01012000"), dial("*"))) is None
    heard = capsys.readouterr().out
    assert "birth: ok let me speak to an agent" in heard and "confirm: ok *" in heard


def test_silence_and_other_talk_lead_to_an_agent(call, capsys):
    assert call(Caller(0.1, WEATHER, 0.1)) is None
    statuses = [line.split()[1] for line in capsys.readouterr().out.splitlines()]
    assert statuses == ["no_input", "rejected", "no_input"]


def test_the_check_digit_is_luhns():
    """By hand: 7 9 9 2 7 3 9 8 7 count as 5 9 9 2 5 3 9 8 5, which is 55, and 5 more make 60."""
    for grammar in ("account", "account-keys"):
        found = (
            meaning(RECIPE / "grammars" / f"{grammar}.gram", NUMBER[:9] + str(n)) for n in range(10)
        )
        assert [n for n, own in enumerate(found) if own.is_allowed] == [5]
