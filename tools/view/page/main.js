// Joins the page to `marie9 view` (tools/view/relay.py): entries come in, and orders go out.

import { byId, html } from "./dom.js";
import { drawMap, handleMap } from "./map.js";
import { drawHealth, drawLog, drawRobots, drawTimeline, drawTree } from "./panels.js";
import { play } from "./player.js";
import { Robot } from "./robot.js";

const HUES = 4;
const MAX_PLAN_BYTES = 1 << 20;
const CUT_OFF = "This page has lost marie9 view, and cannot stop any robot.";

const fleet = new Map();
const poseForm = byId("pose");
let [chosen, socket, isDue, isPlayback] = [null, null, false, false];

function connect() {
  socket = new WebSocket(new URL("socket", location.href.replace("http", "ws")));
  socket.onopen = () => tell("", true);
  socket.onmessage = ({ data }) => receive(JSON.parse(data));
  socket.onclose = () => {
    if (isPlayback) return;
    tell(CUT_OFF, false);
    setTimeout(connect, 1000);
  };
}

function receive(message) {
  if ("answer" in message) return tell(message.answer, message.done);
  if (message.recording) {
    isPlayback = true;
    const scene = message.recording.find((entry) => entry.type === "scene");
    const drawn = message.recording.find((entry) => entry.floor?.length);
    if (drawn) scene.floor = drawn.floor; // The mission may have begun before the map was ready.
    return play(message.recording, robotNamed(scene?.robot ?? ""), drawSoon);
  }
  const robot = robotNamed(message.robot);
  robot.trouble = message.trouble ?? "";
  if (message.afresh) robot.forget();
  if (message.entries) robot.heardAt = performance.now();
  for (const entry of message.entries ?? []) robot.take(entry);
  drawSoon();
}

function robotNamed(name) {
  if (!fleet.has(name)) fleet.set(name, new Robot(name, fleet.size % HUES));
  return fleet.get(name);
}

const sorted = () => [...fleet.values()].sort((one, other) => one.name.localeCompare(other.name));

function drawSoon() {
  if (!isDue) requestAnimationFrame(draw);
  isDue = true;
}

function draw() {
  isDue = false;
  const robots = sorted();
  chosen ??= robots[0];
  drawRobots(chosen, robots, (robot) => {
    chosen = robot;
    drawSoon();
  });
  if (!chosen) return;
  drawMap(chosen, robots, onPlace);
  drawHealth(chosen);
  drawTree(chosen);
  drawTimeline(chosen, robots);
  drawLog(robots);
}

function tell(text, isGood) {
  byId("answer").replaceChildren(html("span", {}, text));
  byId("answer").className = isGood ? "" : "failed";
}

function order(verb, details) {
  if (socket.readyState !== WebSocket.OPEN) return tell(CUT_OFF, false);
  socket.send(JSON.stringify({ verb, robot: chosen?.name, ...details }));
  tell(verb === "stop" ? "Stopping…" : "…", true);
}

function onPlace(name, position) {
  if (isPlayback) return;
  if (poseForm.hidden) order("go", { name });
  else fillPose(position);
}

function fillPose([x, y], heading_rad = chosen?.latest.motion?.heading_rad ?? 0) {
  poseForm.x.value = x.toFixed(2);
  poseForm.y.value = y.toFixed(2);
  poseForm.heading.value = Math.round((heading_rad * 180) / Math.PI);
}

function sendFile(file) {
  if (!file || isPlayback) return;
  if (file.size > MAX_PLAN_BYTES) return tell(`${file.name}: the file is over the limit of 1 MiB`, false);
  const reader = new FileReader();
  reader.onload = () => order("send", { name: file.name, data: reader.result.split(",")[1] ?? "" });
  reader.onerror = () => tell(`${file.name} cannot be read`, false);
  reader.readAsDataURL(file);
}

byId("stop").onclick = () => order("stop");
addEventListener("keydown", ({ key }) => key === "Escape" && !isPlayback && order("stop"));
for (const button of document.querySelectorAll("[data-verb]")) {
  button.onclick = () => order(button.dataset.verb);
}
for (const radio of document.getElementsByName("mode")) {
  radio.checked = radio.defaultChecked;
  radio.onchange = () => (poseForm.hidden = radio.value !== "pose");
}
poseForm.onsubmit = (event) => {
  event.preventDefault();
  order("pose", { pose: ["x", "y", "heading"].map((name) => poseForm[name].valueAsNumber) });
};
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  sendFile(target.files[0]);
  target.value = "";
};
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop") sendFile(event.dataTransfer.files[0]);
  });
}
handleMap(() => !poseForm.hidden, fillPose);
setInterval(drawSoon, 500); // So that a robot that goes quiet is seen to.
connect();
