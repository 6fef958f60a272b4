// A recording's spectrogram, with words over it and a playhead.

import { button, element } from "./explorer.js";

const LEAST_PIXELS_PER_SECOND = 190; // a longer recording scrolls
// From quiet to loud. It is the same in light and dark.
const COLOURS = [
  [12, 10, 32],
  [70, 18, 108],
  [168, 48, 98],
  [243, 120, 35],
  [252, 240, 160],
];

function paint(canvas, { columns, bins, levels }) {
  [canvas.width, canvas.height] = [columns, bins];
  const image = new ImageData(columns, bins);
  const bytes = atob(levels);
  for (let place = 0; place < bytes.length; place++) {
    const level = (bytes.charCodeAt(place) / 256) * (COLOURS.length - 1);
    const [low, high] = COLOURS.slice(Math.floor(level));
    const colour = low.map((part, n) => part + (high[n] - part) * (level % 1));
    const [column, row] = [Math.floor(place / bins), bins - 1 - (place % bins)];
    image.data.set([...colour, 255], 4 * (row * columns + column));
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

export class Timeline {
  #seconds = 1;
  #stop = Infinity;
  #take = null;
  #moved;

  /** `moved(seconds)` is called as the playhead moves. More rows can be put into `below`. */
  constructor(root, moved = () => {}) {
    this.#moved = moved;
    this.audio = new Audio();
    this.canvas = element("canvas", { role: "img", "aria-label": "The spectrogram, up to 8 kHz" });
    this.words = element("div", { class: "words" });
    this.below = element("div");
    this.ticks = element("div", { class: "ticks", "aria-hidden": "true" });
    this.head = element("div", { class: "playhead" });
    this.track = element(
      "div",
      {
        class: "track",
        pointerdown: (event) => this.#point(event),
        pointermove: (event) => this.#point(event),
      },
      [this.canvas, this.words, this.below, this.ticks, this.head],
    );
    this.player = button("Play", () => (this.audio.paused ? this.play() : this.audio.pause()));
    this.controls = element("div", { class: "bar" }, this.player);
    this.audio.addEventListener("play", () => this.#follow());
    root.append(element("div", { class: "timeline" }, this.track), this.controls);
  }

  /** Show a take, unless it is shown already. */
  async setTake({ take, seconds, spectrogram }) {
    if (take === this.#take) return;
    [this.#take, this.#seconds] = [take, seconds];
    paint(this.canvas, spectrogram);
    this.setWords([]);
    this.track.style.minWidth = `${seconds * LEAST_PIXELS_PER_SECOND}px`;
    const step = seconds > 4 ? 1 : 0.5;
    const times = Array.from({ length: Math.ceil(seconds / step - 0.3) }, (_, n) => n * step);
    this.ticks.replaceChildren(
      ...times.map((time) => this.placed(element("span", {}, `${time} s`), time)),
    );
    this.placed(this.head, 0);
    this.audio.pause();
    const sound = await (await fetch(`api/takes/${take}`)).blob();
    if (take !== this.#take) return;
    URL.revokeObjectURL(this.audio.src);
    this.audio.src = URL.createObjectURL(sound);
  }

  /** Put words over the spectrogram. Each plays its own stretch. */
  setWords(words) {
    const buttons = words.map(({ word, start, end, note, isDoubtful }) => {
      const label = element("span", {}, word, " ", element("small", {}, note));
      const attributes = { class: isDoubtful && "doubtful", title: `${word} ${note ?? ""}` };
      return this.placed(
        button(label, () => this.play(start, end), attributes),
        start,
        end,
      );
    });
    this.words.replaceChildren(...buttons);
    const frame = this.track.parentNode;
    if (buttons.length) frame.scrollLeft = buttons[0].offsetLeft - frame.clientWidth / 12;
  }

  /** Give an element its place in time, and return it. */
  placed(own, start, end) {
    own.style.left = `${(100 * start) / this.#seconds}%`;
    if (end) own.style.width = `${(100 * (end - start)) / this.#seconds}%`;
    return own;
  }

  /** Move the playhead, and keep it in sight. */
  seek(seconds) {
    if (this.audio.paused) this.audio.currentTime = seconds;
    this.placed(this.head, seconds);
    const frame = this.track.parentNode;
    const left = this.head.offsetLeft - frame.scrollLeft;
    if (left < 0 || left > frame.clientWidth) frame.scrollLeft += left - frame.clientWidth / 2;
    this.#moved(seconds);
  }

  /** Play a stretch, or from the playhead to the end. */
  play(start, end = Infinity) {
    this.#stop = end;
    if (start !== undefined) this.audio.currentTime = start;
    this.audio.play().catch(() => this.#follow()); // as when another take comes meanwhile
  }

  #follow() {
    if (this.audio.currentTime >= this.#stop) this.audio.pause();
    this.player.textContent = this.audio.paused ? "Play" : "Pause";
    if (this.audio.paused) return;
    this.seek(this.audio.currentTime);
    requestAnimationFrame(() => this.#follow());
  }

  #point(event) {
    if (event.buttons !== 1 || event.target.closest("button")) return;
    const { left, width } = this.track.getBoundingClientRect();
    this.audio.pause();
    this.seek((this.#seconds * (event.clientX - left)) / width);
  }
}
