// Recording one utterance, which the server hears as it comes.

import { shortened, socketTo } from "./state.js";

// The recogniser does best on the sound as it is.
const PLAIN = {
  channelCount: 1,
  echoCancellation: false,
  noiseSuppression: false,
  autoGainControl: false,
};

/**
 * Record until the utterance ends or `signal` aborts, and return its take.
 * `hear` gets nothing once the microphone is open, and then the text of each partial result.
 */
export async function record(model, signal, hear) {
  const context = new AudioContext();
  let stream;
  try {
    await context.audioWorklet.addModule("capture.js");
    const rate = Math.round(context.sampleRate);
    stream = await navigator.mediaDevices.getUserMedia({ audio: PLAIN }).catch((error) => {
      throw new Error(`The microphone cannot be opened: ${error.message}`);
    });
    const capture = new AudioWorkletNode(context, "capture", { numberOfOutputs: 0 });
    context.createMediaStreamSource(stream).connect(capture);
    const socket = socketTo(`microphone?${new URLSearchParams({ model, rate })}`);
    const send = (data) => socket.readyState === WebSocket.OPEN && socket.send(data);
    hear("");
    return await new Promise((resolve, reject) => {
      socket.onopen = () => {
        capture.port.onmessage = (block) => send(block.data); // the port has kept those so far
        if (signal.aborted) send("end");
      };
      signal.addEventListener("abort", () => send("end"));
      socket.onclose = () => reject(new Error("The workbench is not running."));
      socket.onmessage = (message) => {
        const answer = JSON.parse(message.data);
        if ("partial" in answer) hear(answer.partial);
        else if (answer.error) reject(new Error(shortened(answer.error)));
        else resolve(answer);
      };
    });
  } finally {
    for (const track of stream?.getTracks() ?? []) track.stop();
    context.close();
  }
}
