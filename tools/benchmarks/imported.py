"""models made by others: Vosk's Korean beside Vosk, and SoundSwallower's French

FST_ASR_KOREAN may name a data directory of Korean speech. The French prompts are Debian's
asterisk-core-sounds-fr and asterisk-core-sounds-fr-g722, and are read with ffmpeg.
"""

import gzip
import os
import random
import re
import shutil
import subprocess
import time
import zlib
from pathlib import Path

import corpora
import peers
from measuring import FST_ASR, percent, run_command, table
from vosk_peer import Vosk

from fst_asr import Grammar, Recognizer, score
from fst_asr.acoustic.loading import load_model
from fst_asr.audio.reading import read_audio
from fst_asr.evaluation.transcripts import read_transcripts
from fst_asr.io.datadir import find_utterances
from fst_asr.lexicon.dictionary import Dictionary, PhoneSet
from fst_asr.lm.graphones import train_g2p

KOREAN_WORDS = (
    "영 일 이 삼 사 오 육 칠 팔 구 십 하나 둘 셋 넷 다섯 네 아니요 안녕 커피 컴퓨터 전화 시간 오늘 "
    "내일 사람 학교 버스 택시 라디오 카메라 뉴스 메시지 번호 음악 시작 정지 다음 이전 확인"
)
PROMPTS = Path("/usr/share/asterisk/sounds/fr_CA_f_June")
PROMPT_TEXTS = Path("/usr/share/doc/asterisk-core-sounds-fr/core-sounds-fr.txt.gz")


def run():
    beside_vosk()
    guessing()
    french()


def beside_vosk():
    words, known = KOREAN_WORDS.split(), Dictionary(load_model(corpora.KOREAN).units.dictionary)
    english = [*corpora.audio("books", corpora.PART).values()][::3]
    trials = [("English sentences, a loop of 40 words", english, words, True)]
    if folder := os.environ.get("FST_ASR_KOREAN"):
        texts = (entry.text.split() for entry in read_transcripts(Path(folder)).values())
        phrases = sorted(
            {" ".join(p for word in text for p in pieces(word, known)) for text in texts}
        )
        sounds = [read_audio(utterance.path) for utterance in find_utterances([Path(folder)])]
        vocabulary = sorted({word for phrase in phrases for word in phrase.split()})
        trials += [
            (f"Korean, a loop of its {len(vocabulary)} words", sounds, vocabulary, True),
            (f"Korean, a list of its {len(phrases)} phrases", sounds, phrases, False),
        ]
    table(
        (
            "speech and grammar",
            "our words that agree with Vosk's",
            "Vosk's own, 10 ms later",
            "times as fast",
        ),
        [(name, *agreement(*trial)) for name, *trial in trials],
    )
    source = corpora.phrase_list("korean", words)
    command = (
        FST_ASR,
        "decode",
        source,
        corpora.ROOT / "samples" / "synthetic-timer.flac",
        "--model",
        corpora.KOREAN,
    )
    new, again = (run_command(*command)[0] for _ in range(2))
    print(f"\nA run takes {new:.1f} s with a new grammar, and {again:.1f} s with the same again.")


def pieces(word, known):
    """The model's words are shorter than written ones."""
    end = next((end for end in range(len(word), 1, -1) if word[:end] in known), 1)
    return [word[:end], *pieces(word[end:], known)] if word else []


def agreement(sounds, phrases, loops):
    loop = f"#JSGF V1.0; public <a> = ({' | '.join(phrases)})+;"
    grammar = Grammar.from_text(loop) if loops else Grammar.from_phrases(phrases)
    recognizer = Recognizer(grammar, model=corpora.KOREAN, reject=False)
    recognizer.decode(*sounds[0])
    ours, theirs, seconds = {}, {}, 0
    with Vosk(corpora.KOREAN, phrases) as vosk:
        for number, pcm in enumerate(map(peers.pcm, sounds)):
            theirs[str(number)], start = vosk.decode(pcm), time.process_time()
            ours[str(number)] = recognizer.decode(pcm, 16000).text
            seconds += time.process_time() - start
        speed = vosk.seconds / seconds
        later = {str(n): vosk.decode(peers.pcm(sound)[320:]) for n, sound in enumerate(sounds)}
    shares = (f"{100 - score(theirs, found).error_percent:.1f}%" for found in (ours, later))
    return *shares, f"{speed:.1f}"


def guessing():
    rows = []
    for name, folder in (("Korean", corpora.KOREAN), ("French", corpora.FRENCH)):
        model = load_model(folder)
        known, phones = Dictionary(model.units.dictionary), PhoneSet(model)
        words = sorted(filter(str.isalpha, known))
        words = random.Random(0).sample(words, min(len(words), 81_000))
        g2p = train_g2p(known.entries(words[1000:], phones))
        right = (
            any(
                (word, guess) in known.entries([word], phones)
                for guess, _ in g2p.pronounce(word)[:1]
            )
            for word in words[:1000]
        )
        rows.append((name, percent(right)))
    table(("lexicon", "held-out words whose first guess is their own pronunciation"), rows)


def french():
    """Every prompt of two to twelve words is in the list. Settings are chosen on a third of them."""
    if not (PROMPT_TEXTS.exists() and any(PROMPTS.glob("*.g722")) and shutil.which("ffmpeg")):
        print("\nThe French prompts or ffmpeg are missing.")
        return
    lines = re.findall(
        r"^([\w/-]+): *(.+)$", gzip.decompress(PROMPT_TEXTS.read_bytes()).decode(), re.M
    )
    texts = {
        name: " ".join(re.sub(r"[.,:;!?\"]", " ", text.lower()).split())
        for name, text in lines
        if 2 <= len(text.split()) <= 12 and not re.search(r"[(\[<*#]", text)
        if (PROMPTS / f"{name}.g722").exists()
    }
    recognizer = Recognizer(Grammar.from_phrases(sorted(set(texts.values()))), model=corpora.FRENCH)
    right = {}
    for name, text in texts.items():
        if (zlib.crc32(name.encode()) % 3 == 0) == (corpora.PART == "dev"):
            command = "ffmpeg", "-v", "error", "-i", PROMPTS / f"{name}.g722", "-f", "s16le", "-"
            result = recognizer.decode(
                subprocess.check_output(command, stdin=subprocess.DEVNULL), 16000
            )
            right[name] = result.status == "ok" and result.text == text
    english = [
        sound
        for own in ("books", "learners", "coffee")
        for sound in [*corpora.audio(own, corpora.PART).values()][:50]
    ]
    row = (
        len(right),
        percent(right.values()),
        percent(own for name, own in right.items() if re.search(r"\d", texts[name])),
        percent(recognizer.decode(*sound).status == "ok" for sound in english),
    )
    table(
        ("French prompts", "right and accepted", "of those with digits", "English accepted"), [row]
    )
