"""The trials and the fitting of the confidence of spotted phrases, for `calibrate.py`."""

import calibration_trials
import torch

from fst_asr.acoustic.calibration import Judge
from fst_asr.decoding.spotting import phrase_finders
from fst_asr.graph.options import CompileOptions

FITS, DECAY = 3, 2.0  # the fits are averaged; the decay is against the summed loss


def spotted(model, spoken, random):
    """(evidence, is right) of all that beats the garbage, for phrases of one to three words."""
    phrases = set()
    for _, words in spoken[::2]:
        first = random.integers(len(words))
        if len(phrase := " ".join(words[first : first + random.integers(1, 4)])) > 4:
            phrases.add(phrase)
    phrases |= {
        calibration_trials.near_miss(phrase.split(), random) for phrase in sorted(phrases)[::2]
    }
    for finder in phrase_finders(sorted(phrases), CompileOptions.of(model=model))[:1]:
        for sound, words in spoken:
            searched = finder.engine.search(finder.engine.model.extract_features(sound))
            for phrase, _, _, found in finder.candidates(searched):
                yield found, phrase.replace(" ", "") in "".join(words)


def fitted(hits, like):
    """Fit a judge of the same evidence and size as another to what `spotted` yields."""
    torch.set_num_threads(1)
    names, units = like.inputs, like.hidden.shape[1] // FITS
    x = torch.tensor([[evidence[name] for name in names] for evidence, _ in hits]).float()
    y = torch.tensor([is_right for _, is_right in hits]).float()
    mean, spread = x.mean(0), x.std(0).clamp(1e-3)
    z = torch.nn.functional.pad((x - mean) / spread, (0, 1), value=1)
    back = torch.eye(len(names) + 1)  # from the raw inputs to the standardised ones
    back[:-1, :-1], back[-1, :-1] = torch.diag(1 / spread), -mean / spread
    fits = [one_fit(z, y, units, seed) for seed in range(FITS if units else 1)]
    hidden = back @ torch.cat([fit[0] for fit in fits], 1)
    direct = back @ sum(fit[1] for fit in fits)
    output = torch.cat([direct, *(fit[2] for fit in fits)]) / len(fits)
    return Judge(names, hidden.double().numpy().round(5), output.double().numpy().round(5))


def one_fit(z, y, units, seed):
    torch.manual_seed(seed)
    parts = 0.1 * torch.randn(z.shape[1], units), torch.zeros(z.shape[1]), 0.1 * torch.randn(units)
    hidden, direct, output = (part.requires_grad_() for part in parts)
    optimiser = torch.optim.LBFGS(
        parts, max_iter=100, history_size=20, line_search_fn="strong_wolfe"
    )

    def loss():
        optimiser.zero_grad()
        log_odds = z @ direct + (z @ hidden).tanh() @ output
        total = torch.nn.functional.binary_cross_entropy_with_logits(log_odds, y, reduction="sum")
        sizes = 6 * hidden[:-1].square().sum() + direct[:-1].square().sum() + output.square().sum()
        (total := (total + DECAY * sizes) / len(y)).backward()
        return total

    optimiser.step(loss)
    return [part.detach() for part in parts]
