"""What the encoder hears: Whisper's log mel spectrogram of one window of audio."""

import numpy as np

from fst_asr.audio.filter_banks import BankAnalyser, BankConfig

LEAD_FRAMES = 4  # of silence before the audio, in 10 ms frames
_TAIL_FRAMES = 20  # the same after it
_PEAK = 0.5  # to which the audio is scaled, since Whisper's input depends on the volume
_RANGE_BELS = 8.0  # below the loudest value, past which all is the same
_BANK = BankConfig(
    dither=0.0,
    preemphasis_coefficient=0.0,
    remove_dc_offset=False,
    window_type="hann",
    round_to_power_of_two=False,
    num_mel_bins=80,
    low_freq=0.0,
    use_log_fbank=False,
    slaney=True,
    full_scale=1.0,
)


def log_mel(samples: np.ndarray) -> np.ndarray:
    """Return the spectrogram of 16 kHz samples, with a little silence before and after them."""
    samples = samples * np.float32(_PEAK / max(np.abs(samples).max(initial=0), 1e-10))
    silence = LEAD_FRAMES * _BANK.shift_samples, _TAIL_FRAMES * _BANK.shift_samples
    powers, _ = BankAnalyser(_BANK).feed(np.pad(samples, silence), last=True)
    bels = np.log10(powers.clip(1e-10))
    return np.asarray(bels.clip(bels.max() - _RANGE_BELS) / 4 + 1)
