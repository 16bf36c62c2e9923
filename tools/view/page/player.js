// Plays a recording back, by giving a robot its entries up to the scrubber's time.

import { byId } from "./dom.js";

const TICK_MS = 100;

export function play(entries, robot, draw) {
  const [scrubber, button] = [byId("scrubber"), byId("play")];
  const start = entries[0].time;
  let [taken, timer] = [0, null];

  function seek() {
    const time = start + scrubber.valueAsNumber;
    if (time < robot.time) {
      robot.forget();
      taken = 0;
    }
    // The scrubber rounds its value, and its end must still reach the last entry.
    while (taken < entries.length && entries[taken].time <= time + 1e-3) robot.take(entries[taken++]);
    byId("clock").value = `${scrubber.valueAsNumber.toFixed(1)} of ${Number(scrubber.max).toFixed(1)} s`;
    draw();
  }

  function advance() {
    scrubber.valueAsNumber += TICK_MS / 1000;
    seek();
    if (taken === entries.length) toggle();
  }

  function toggle() {
    if (!timer && taken === entries.length) scrubber.value = 0;
    timer = timer ? clearInterval(timer) : setInterval(advance, TICK_MS);
    button.textContent = timer ? "Pause" : "Play";
  }

  document.body.classList.add("playback");
  byId("player").hidden = false;
  robot.heardAt = Infinity;
  Object.assign(scrubber, { max: entries.at(-1).time - start, value: 0, oninput: seek });
  button.onclick = toggle;
  seek();
}
