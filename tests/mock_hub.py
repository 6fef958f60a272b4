"""A Hugging Face hub on loopback, and tiny random models for it to serve."""

import hashlib
import json
import string
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

COMMIT = "c0ffee00" * 5
TOKENS = ["<pad>", "<s>", "</s>", "<unk>", "|", *string.ascii_uppercase, "'"]


def save_tiny_model(folder, family="Wav2Vec2", **saving):
    """Save a random CTC model as transformers does. Like a real one, it mostly says the blank."""
    import torch
    import transformers

    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    sizes |= {"intermediate_size": 16, "vocab_size": len(TOKENS), "initializer_range": 0.1}
    if family == "Wav2Vec2Bert":
        extractor = transformers.SeamlessM4TFeatureExtractor()
    else:
        extractor = transformers.Wav2Vec2FeatureExtractor()
        sizes |= {"conv_dim": [8] * 7, "num_conv_pos_embedding_groups": 2}
    torch.manual_seed(0)
    config = getattr(transformers, f"{family}Config")(**sizes)
    network = getattr(transformers, f"{family}ForCTC")(config)
    network.lm_head.bias.data[0] = 3
    network.save_pretrained(folder, **saving)
    extractor.save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({token: n for n, token in enumerate(TOKENS)}))
    return folder


class MockHub(ThreadingHTTPServer):
    """Serves `repositories`, each a dict of its files' bytes, and records what it is asked."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repositories, self.requests, self.downloads = {}, [], []
        self.refusal = None  # a status and an error code, for every request
        self.failing = self.stalling = None  # the file that gets an error, or stops halfway
        self.has_stalled, self._has_closed = threading.Event(), threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._has_closed.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub, path = self.server, self.path.partition("?")[0]
        hub.requests.append(path)
        repository, _, rest = path.removeprefix("/api/models").strip("/").partition("/resolve/")
        files, name = hub.repositories.get(repository), rest.partition("/")[2]
        if hub.refusal:
            return self.refuse(*hub.refusal)
        if files is None:
            return self.refuse(401, "RepoNotFound")
        if not name:
            listed = {
                "id": repository,
                "sha": COMMIT,
                "siblings": [{"rfilename": n} for n in files],
            }
            return self.answer(json.dumps(listed).encode())
        if name not in files:
            return self.refuse(404, "EntryNotFound")
        if self.command == "GET":
            hub.downloads.append(name)
            if name == hub.failing:
                return self.refuse(400, "Broken")
        return self.answer(files[name], stalls=name == hub.stalling)

    do_HEAD = do_GET

    def answer(self, content, stalls=False):
        self.send_response(200)
        self.send_header("Content-Length", len(content))
        self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
        self.send_header("X-Repo-Commit", COMMIT)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content[: len(content) // 2] if stalls else content)
            if stalls:
                self.server.has_stalled.set()
                self.server._has_closed.wait()

    def refuse(self, status, code):
        self.send_response(status)
        self.send_header("X-Error-Code", code)
        self.send_header("Content-Length", 0)
        self.end_headers()

    def log_message(self, *_):
        pass
