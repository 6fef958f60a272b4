"""The encoder's kernels against the Whisper of the transformers library."""

import numpy as np
import pytest
import torch
from support import TIMER, samples
from transformers import WhisperConfig, WhisperFeatureExtractor, WhisperForConditionalGeneration

from fst_asr.acoustic.large.attention import AttentionScratch, attend
from fst_asr.acoustic.large.encoder_input import log_mel
from fst_asr.acoustic.large.whisper_weights import read_encoder
from fst_asr.acoustic.neural.byte_layers import padded


@pytest.mark.parametrize("frames", [1, 3, 32, 33, 150])
def test_attention_is_torchs(frames):
    projections = np.zeros((padded(frames), 3 * 128), np.float32)
    projections[:frames] = np.random.default_rng(frames).normal(size=(frames, 3 * 128))
    found = np.empty((padded(frames), 128), np.float32)
    attend(projections, frames, AttentionScratch.room_for(frames), found)
    parts = torch.from_numpy(projections[:frames]).view(frames, 3, 2, 64).permute(1, 2, 0, 3)
    expected = torch.nn.functional.scaled_dot_product_attention(*parts, scale=np.log(2))
    assert np.allclose(found[:frames], expected.transpose(0, 1).flatten(1), atol=1e-3)


@pytest.mark.parametrize("frames", [7, 300])
def test_the_blocks_give_what_transformers_computes(frames, tmp_path):
    """Its encoder takes only the length that it was made for, so each length has its own model."""
    torch.manual_seed(frames)
    config = WhisperConfig(
        d_model=128,
        encoder_attention_heads=2,
        encoder_ffn_dim=256,
        encoder_layers=4,
        decoder_layers=0,
        max_source_positions=frames,
    )
    whisper = WhisperForConditionalGeneration(config).eval().requires_grad_(False)
    for weights in whisper.model.encoder.parameters():
        weights.normal_(0, 0.5 if weights.ndim == 1 else weights[0].numel() ** -0.5)
    whisper.save_pretrained(tmp_path)
    inputs = torch.randn(1, 80, 2 * frames)
    hidden = whisper.model.encoder(inputs, output_hidden_states=True).hidden_states
    expected = np.hstack([torch.layer_norm(hidden[block][0], [128]) for block in (1, 3)])
    found = read_encoder(tmp_path / "model.safetensors", 3).encode(inputs[0].T.numpy(), (1, 3))
    assert np.sqrt(np.square(found - expected).mean()) < 0.04


def test_the_spectrogram_is_whispers():
    sound = samples(TIMER)
    scaled = np.pad(sound * 0.5 / np.abs(sound).max(), (640 + 120, 4000))
    expected = WhisperFeatureExtractor()(scaled, sampling_rate=16000).input_features[0].T
    found = log_mel(sound)
    # Whisper centres its frames, so with 120 samples more in front, its third is our first.
    assert np.allclose(found, expected[2:][: len(found)], atol=2e-3)
