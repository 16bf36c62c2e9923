// The map. It is drawn in centimetres, with y turned over, as SVG has it.

import { byId, refresh, svg } from "./dom.js";

const map = byId("map");
const SLOP_PX = 6;
const LEAST_ROBOT_PX = 8;
let view = { x: 0, y: 0, width: 1000, height: 1000 };
let whole = view;
let pixel = 1;

const xy = ([x, y]) => `${100 * x} ${-100 * y}`;
const line = (points) => (points.length ? `M${points.map(xy).join("L")}` : "");
const polar = ([x, y], length, angle) => [x + length * Math.cos(angle), y + length * Math.sin(angle)];
const pinned = (point, ...children) =>
  svg("g", { transform: `translate(${xy(point)})` }, svg("g", { class: "upright" }, ...children));

/** Draw the chosen robot's map, with every robot that shares it. */
export function drawMap(chosen, robots, onPlace) {
  const { scene, health, clutter } = chosen?.latest ?? {};
  if (!scene) return;
  const signature = [scene.chart, scene.floor.length, JSON.stringify(scene.places)];
  if (refresh(byId("chart"), signature, () => [floor(scene)])) fit(scene);
  refresh(byId("places"), signature, () => Object.entries(scene.places).map((p) => place(...p, onPlace)));
  refresh(byId("scenery"), [scene, health, clutter], () => [
    svg("path", { class: "obstacles", d: clutter?.obstacles_cm.map(([x, y]) => `M${x} ${-y}h0`).join("") ?? "" }),
    ...Object.entries(scene.gates).map(([name, ends]) => gate(name, ends, health?.gates[name])),
  ]);
  const near = robots.filter((each) => each.latest.scene?.chart === scene.chart && each.latest.motion);
  byId("bodies").replaceChildren(...near.map(body));
}

const floor = (scene) =>
  svg("path", { class: "floor", d: scene.floor.map((outline) => `${line(outline)}Z`).join("") });

function place(name, position, onPlace) {
  const marks = [svg("circle", { class: "target", r: 20 }), svg("circle", { class: "dot", r: 5 })];
  const button = svg(
    "g",
    { class: "place", role: "button", tabindex: 0, "aria-label": name },
    pinned(position, ...marks, svg("text", { y: 24 }, name)),
  );
  button.onclick = () => press?.hasMoved || onPlace(name, position);
  button.onkeydown = (event) => ["Enter", " "].includes(event.key) && onPlace(name, position);
  return button;
}

function gate(name, ends, belief) {
  const foot = ends[0][1] < ends[1][1] ? ends[0] : ends[1];
  const width = belief ? ` ${belief.width_m.toFixed(2)} ± ${belief.spread_m.toFixed(2)} m` : "";
  return svg(
    "g",
    { class: belief?.verdict ?? "unknown" },
    svg("path", { class: "gate", d: line(ends) }),
    pinned(foot, svg("text", { y: 18 }, name + width)),
  );
}

function body(robot) {
  const { scene, motion, way } = robot.latest;
  const r = Math.max(100 * scene.radius_m, LEAST_ROBOT_PX * pixel);
  const turn = `translate(${xy(motion.position)}) rotate(${(-motion.heading_rad * 180) / Math.PI})`;
  return svg(
    "g",
    { class: `hue${robot.hue} ${robot.isQuiet ? "quiet" : ""}` },
    svg("path", { class: "trail", d: line(robot.trail) }),
    svg("path", { class: "way", d: line(way?.path_cm.map(([x, y]) => [x / 100, y / 100]) ?? []) }),
    svg(
      "g",
      { class: "robot", transform: turn },
      ...(robot.isQuiet ? [] : scene.sonars.map((sonar, n) => cone(sonar, motion.echoes_m[n]))),
      motion.spread_m && svg("circle", { class: "doubt", r: r + 200 * motion.spread_m }),
      svg("circle", { class: "body", r }),
      svg("path", { class: "nose", d: `M${0.75 * r} 0L${-0.3 * r} ${0.45 * r}V${-0.45 * r}Z` }),
    ),
    pinned(motion.position, svg("text", { y: -r / pixel - 8 }, robot.name + (robot.isQuiet ? " (quiet)" : ""))),
  );
}

function cone({ position, heading_rad, half_beam_rad, max_range_m }, echo_m) {
  const range = echo_m ?? max_range_m;
  const [left, right] = [1, -1].map((side) => polar(position, range, heading_rad + side * half_beam_rad));
  const d = `M${xy(position)}L${xy(left)}A${100 * range} ${100 * range} 0 0 1 ${xy(right)}Z`;
  return svg("path", { class: echo_m === null ? "cone silent" : "cone", d });
}

function fit(scene) {
  const points = [...scene.floor.flat(), ...Object.values(scene.places)];
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => {
    const values = points.length ? points.map((point) => point[axis]) : [-4, 4];
    return [Math.min(...values) - 0.5, Math.max(...values) + 0.5];
  });
  whole = { x: 100 * left, y: -100 * top, width: 100 * (right - left), height: 100 * (top - bottom) };
  look(whole);
}

function look(box) {
  view = box;
  map.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
  pixel = 1 / map.getScreenCTM().a;
  map.style.setProperty("--pixel", pixel);
}

function zoom(factor, at = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) {
  if (view.width * factor < 50 || view.width * factor > 20 * whole.width) return;
  const [x, y] = ["x", "y"].map((axis) => at[axis] + (view[axis] - at[axis]) * factor);
  look({ x, y, width: view.width * factor, height: view.height * factor });
}

const under = (event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());

let press = null;

/** A drag pans. While `posing()` holds, a press gives `onPose` a position, and a drag a heading. */
export function handleMap(posing, onPose) {
  map.onpointerdown = (event) => {
    press = { at: under(event), hasMoved: false };
    if (posing()) onPose([press.at.x / 100, -press.at.y / 100]);
  };
  map.onpointermove = (event) => {
    if (!press || !event.buttons) return;
    const [dx, dy] = ["x", "y"].map((axis) => under(event)[axis] - press.at[axis]);
    press.hasMoved ||= Math.hypot(dx, dy) > SLOP_PX * pixel;
    if (!press.hasMoved) return;
    if (posing()) onPose([press.at.x / 100, -press.at.y / 100], Math.atan2(-dy, dx));
    else look({ ...view, x: view.x - dx, y: view.y - dy });
  };
  map.onwheel = (event) => {
    event.preventDefault();
    zoom(Math.exp(event.deltaY / 600), under(event));
  };
  byId("zoom-in").onclick = () => zoom(1 / 1.5);
  byId("zoom-out").onclick = () => zoom(1.5);
  byId("fit").onclick = () => look(whole);
  new ResizeObserver(() => look(view)).observe(map);
}
