// Runs in the audio thread, and hands the microphone's samples on in blocks of 16-bit integers.

const BLOCK_SECONDS = 0.05;

class Capture extends AudioWorkletProcessor {
  #block = new Int16Array(Math.round(sampleRate * BLOCK_SECONDS));
  #used = 0;

  process([[samples = []]]) {
    for (const sample of samples) {
      this.#block[this.#used++] = Math.max(-32768, Math.min(32767, Math.round(sample * 32768)));
      if (this.#used === this.#block.length) {
        this.port.postMessage(this.#block);
        this.#used = 0;
      }
    }
    return true;
  }
}

registerProcessor("capture", Capture);
