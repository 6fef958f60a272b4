"""Our Whisper against that of the transformers library."""

import huggingface_hub
import numpy as np
import pytest
import tokenizers
import torch
from support import TIMER, TIMER_TEXT, samples
from transformers import WhisperConfig, WhisperFeatureExtractor, WhisperForConditionalGeneration

from fst_asr.acoustic.hub.pinned import WHISPER_PIECES
from fst_asr.acoustic.large.attention import AttentionScratch, attend
from fst_asr.acoustic.large.converted import open_whisper
from fst_asr.acoustic.large.encoder_input import log_mel
from fst_asr.acoustic.large.whisper import word_tokens
from fst_asr.acoustic.large.whisper_weights import read_decoder, read_encoder


def attended(frames):
    """Return what two heads make of random frames, and those frames' queries, keys and values."""
    rows = np.random.default_rng(frames).normal(size=(frames, 3 * 128)).astype(np.float32)
    found = np.empty((frames, 128), np.float32)
    attend(rows, frames, rows, AttentionScratch.room_for(frames), found)
    by_head = torch.from_numpy(found).view(frames, 2, 64).transpose(0, 1)
    return by_head, torch.from_numpy(rows).view(frames, 3, 2, 64).permute(1, 2, 0, 3)


def rounded(values, axis, steps):
    unit = values.abs().amax(axis, keepdim=True).clamp(min=1e-20) / steps
    return (values / unit).round() * unit


@pytest.mark.parametrize("frames", [1, 3, 32, 33, 150])
def test_attention_is_torchs_but_for_the_rounding_to_bytes(frames):
    found, parts = attended(frames)
    expected = torch.nn.functional.scaled_dot_product_attention(*parts, scale=np.log(2))
    assert (found - expected).norm() < 0.05 * expected.norm()


@pytest.mark.parametrize("frames", [1, 3, 32, 33, 150])
def test_attention_is_torchs_on_operands_that_are_rounded_alike(frames):
    found, (queries, keys, values) = attended(frames)
    mean = values.mean(1, keepdim=True)
    keys, values = (
        rounded(keys - keys.mean(1, keepdim=True), 2, 127),
        rounded(values - mean, 1, 127),
    )
    weights = (rounded(queries, 2, 63) @ keys.mT * np.log(2)).softmax(2)
    unit = weights.amax(2, keepdim=True) / 127
    # A weight that lies halfway between two bytes may go either way.
    low, high = ((weights / unit * factor).round() * unit for factor in (0.9999, 1.0001))
    assert ((found - mean - low @ values).abs() <= 1e-3 + (high - low) @ values.abs()).all()


def random_whisper(frames, folder):
    """Its encoder takes only the length that it was made for, so each length has its own model."""
    torch.manual_seed(frames)
    config = WhisperConfig(
        d_model=128,
        encoder_attention_heads=2,
        encoder_ffn_dim=256,
        encoder_layers=4,
        decoder_attention_heads=2,
        decoder_ffn_dim=256,
        decoder_layers=2,
        max_source_positions=frames,
    )
    whisper = WhisperForConditionalGeneration(config).eval().requires_grad_(False)
    for weights in whisper.model.parameters():
        weights.normal_(0, 0.5 if weights.ndim == 1 else weights[0].numel() ** -0.5)
    whisper.save_pretrained(folder)
    return whisper


@pytest.mark.parametrize("frames", [7, 300])
def test_the_blocks_give_what_transformers_computes(frames, tmp_path):
    whisper = random_whisper(frames, tmp_path)
    inputs = torch.randn(1, 80, 2 * frames)
    hidden = whisper.model.encoder(inputs, output_hidden_states=True).hidden_states
    expected = np.hstack([torch.layer_norm(hidden[block][0], [128]) for block in (1, 3)])
    found = read_encoder(tmp_path / "model.safetensors").encode(inputs[0].T.numpy(), (1, 3))
    assert np.sqrt(np.square(found - expected).mean()) < 0.04


def test_the_spectrogram_is_whispers():
    sound = samples(TIMER)
    scaled = np.pad(sound * 0.5 / np.abs(sound).max(), (640 + 120, 4000))
    expected = WhisperFeatureExtractor()(scaled, sampling_rate=16000).input_features[0].T
    found = log_mel(sound)
    # Whisper centres its frames, so with 120 samples more in front, its third is our first.
    assert np.allclose(found, expected[2:][: len(found)], atol=2e-3)


@pytest.mark.parametrize(("frames", "longest"), [(7, 3), (300, 90)])
def test_the_decoder_scores_a_tree_as_transformers_scores_each_text(frames, longest, tmp_path):
    whisper, random = random_whisper(frames, tmp_path), np.random.default_rng(frames)
    trunk = [0, *random.integers(whisper.config.vocab_size, size=longest).tolist()]
    cuts = random.integers(1, len(trunk), 12)
    texts = [trunk, *(trunk[:cut] + random.permutation(trunk)[cut:].tolist() for cut in cuts)]
    texts += [trunk, trunk[:2], [0, whisper.config.vocab_size - 1]]
    rows = torch.layer_norm(torch.randn(frames, 128), [128])
    heard = (whisper.model.encoder.layer_norm(rows)[None],)
    found = read_decoder(tmp_path / "model.safetensors").token_costs(rows.numpy(), texts)
    for text, costs in zip(map(torch.tensor, texts), found, strict=True):
        logits = whisper(encoder_outputs=heard, decoder_input_ids=text[None, :-1]).logits[0]
        expected = torch.nn.functional.cross_entropy(logits, text[1:], reduction="none")
        assert costs == pytest.approx(expected.numpy(), abs=0.1)


def test_words_are_cut_as_whispers_tokenizer_cuts_them(large_model):
    repository, revision = WHISPER_PIECES.repository, WHISPER_PIECES.revision
    file = huggingface_hub.hf_hub_download(repository, "tokenizer.json", revision=revision)
    tokenizer, random = tokenizers.Tokenizer.from_file(file), np.random.default_rng(0)
    odd = [
        "don't",
        "o'clock",
        "b.'s",
        "mp3",
        "1984",
        "well-known",
        "new_york",
        "café",
        "東京",
        "'em",
    ]
    made_up = ["".join(random.choice([*"etaoinshrdlu'"], size % 14 + 1)) for size in range(500)]
    for word in (*TIMER_TEXT.split(), *odd, *made_up):
        expected = tokenizer.encode(f" {word}", add_special_tokens=False).ids
        assert word_tokens(word, open_whisper().pieces) == expected, word


def test_what_was_said_costs_least_and_too_much_is_not_scored(large_model):
    said, score = TIMER_TEXT.split(), open_whisper().sentence_costs
    others = [said[:-1], [*said, "please"], [*said[:-1], "seconds"], said[::-1], []]
    costs = score(samples(TIMER), [said, *others])
    assert costs[0] + 2 < costs[1:].min()
    assert score(samples(TIMER), [said, ["timer"] * 450]) is None
    assert score(np.resize(samples(TIMER), 30 * 16000), [said]) is None
    assert np.isfinite(score(np.resize(samples(TIMER), 1488 * 320 - 1), [said])).all()
