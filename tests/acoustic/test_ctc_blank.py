"""The blank and the kind of a CTC model's scores are decided once, whatever the chunks hold."""

import numpy as np
import pytest
import stand_ins
from hypothesis import given
from hypothesis import strategies as st

from fst_asr import FstAsrError, Grammar, Recognizer
from fst_asr.acoustic.loading import load_model

# The first piece is held for so long that some chunks have no blank in them.
HELD = 0.3 * np.sin(2 * np.pi * stand_ins.TONES[0] * np.arange(24000) / 16000)
SPEECH = np.r_[stand_ins.sound(), HELD, stand_ins.sound(["▁o", "ff"])].astype(np.float32)
FAMILIES = {
    "icefall": stand_ins.whole,
    "streaming icefall": stand_ins.streaming_zipformer,
    "streaming nemo": stand_ins.streaming_nemo,
    "streaming wenet": stand_ins.streaming_wenet,
}


def made(family, folder, lists_blank):
    FAMILIES[family](folder)
    if not lists_blank:
        (folder / "tokens.txt").write_text("\n".join(stand_ins.PIECES), "utf-8")
    return load_model(folder)


def best_units(model, observation):
    """The greedy CTC reading."""
    best = observation.features.argmin(axis=1)
    units = [model.units.phones[n] for n in best[np.r_[True, best[1:] != best[:-1]]]]
    return [unit for unit in units if unit != "<blank>"]


@pytest.mark.parametrize("lists_blank", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_streams_scores_do_not_depend_on_the_chunk_size(family, lists_blank, tmp_path):
    model, found = made(family, tmp_path, lists_blank), []
    for size in (len(SPEECH), 160, 640, 1111, 17000):  # 160 samples are one frame of features
        front_end = model.front_end(16000)
        for start in range(0, len(SPEECH), size):
            front_end.feed(SPEECH[start : start + size], last := start + size >= len(SPEECH))
            front_end.update(settle=last)
        found.append(front_end.observation())
    assert best_units(model, found[0]) == ["▁lamp", "▁o", "ff"]
    for other in found[1:]:
        assert np.array_equal(other.edges, found[0].edges)
        assert np.allclose(other.features, found[0].features, atol=0.01)


@pytest.mark.parametrize("family", ["icefall", "streaming nemo"])
def test_a_streams_results_do_not_depend_on_the_chunk_size(family, tmp_path):
    made(family, tmp_path, lists_blank=False)
    recognizer, found = Recognizer(Grammar.from_phrases(["lamp off", "fan on"]), model=tmp_path), []
    sound = stand_ins.sound(["▁lamp"], ["▁o", "ff"], pause=0)
    for size in (len(sound), 160, 4001):
        with recognizer.stream(16000) as stream:
            chunks = (sound[n : n + size] for n in range(0, len(sound), size))
            results = [r for chunk in chunks for r in stream.feed(chunk)] + stream.finish()
        found.append([(result.text, result.words) for result in results])
    assert found[0][0][0] == "lamp off" and found[1:] == [found[0]] * 2


def test_the_stored_scores_of_a_network_have_its_blank(tmp_path):
    model = made("streaming nemo", tmp_path, lists_blank=False)
    for frame in (np.eye(6)[:1], 20 * np.eye(6)[:1] - 20):
        assert best_units(model, model.take(frame, "")) == ["▁lamp"]


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    def describe(tokens, blank):
        folder = tmp_path_factory.mktemp("described")
        (folder / "t").write_text("\n".join(tokens))
        (folder / "m.toml").write_text(
            'tokens = "t"\n' + f"blank = {blank!r}" * (blank is not None)
        )
        return load_model(folder / "m.toml")

    return describe


@pytest.mark.parametrize(
    ("tokens", "blank", "columns"),
    [
        ("ab-", 3, ["a", "b", "-", "<blank>"]),
        ("ab-*", "*", ["a", "b", "-", "<blank>"]),
        ("*ab-", 0, ["<blank>", "a", "b", "-"]),
    ],
)
def test_a_stated_blank_is_obeyed_whatever_the_scores(described, tokens, blank, columns):
    model = described(tokens, blank)

    @given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 40)), min_size=1, max_size=3))
    def check(runs):
        winners = np.repeat(*np.transpose(runs))
        costs = model.take(np.log(0.96 * np.eye(4)[winners] + 0.01), "").features
        assert [model.units.phones[n] for n in costs.argmin(axis=1)] == [
            columns[n] for n in winners
        ]

    check()


def test_a_stated_blank_that_the_scores_cannot_have(described):
    with pytest.raises(FstAsrError, match="has 3 scores a frame, so the blank cannot be 3"):
        described("abc", 3).take(np.eye(3), "a.npy")
    with pytest.raises(FstAsrError, match="stated to be 'a'; add it to the tokens"):
        described("abc", 0).take(np.eye(4), "a.npy")


def test_a_network_whose_tokens_are_in_another_order(tmp_path, write, caplog):
    stand_ins.whole(tmp_path)
    write("tokens.txt", "a\nb\nc\nd\ne\n<blk>")
    load_model(tmp_path).front_end(16000)
    assert "most frames are 'a'" in caplog.text
    write("tokens.txt", "a\nb\nc\nd\ne\nf")
    with pytest.raises(FstAsrError, match="has no blank"):
        load_model(tmp_path).front_end(16000)
