// Draws measurements, and a forecast with its band, against time.

import { HOUR, MINUTE, QUARTER, element, scaleFor } from "./format.js";

const MARGIN = { top: 24, right: 4, bottom: 20, left: 4 };
const TICK_SPACING = 54; // the least pixels between two labels of time
const LONGEST_JOIN = 5 * MINUTE; // measurements further apart than this have a gap between them

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Return a path through `points`, less its first letter, that is smooth and overshoots none of them. */
function smooth(points) {
  const gradient = (from, to) => (from && to ? (to[1] - from[1]) / (to[0] - from[0]) : 0);
  const slopes = points.map((point, at) => {
    const before = gradient(points[at - 1], point), after = gradient(point, points[at + 1]);
    return before * after > 0 ? (2 * before * after) / (before + after) : 0;
  });
  return points.map(([x, y], at) => {
    if (!at) return `${x},${y}`;
    const [lastX, lastY] = points[at - 1], third = (x - lastX) / 3;
    return `C${lastX + third},${lastY + third * slopes[at - 1]} ${x - third},${y - third * slopes[at]} ${x},${y}`;
  }).join("");
}

/** Return a round step that divides `highest` into five parts at most. */
function gridStep(highest) {
  const magnitude = 10 ** Math.floor(Math.log10(highest / 5));
  return magnitude * [1, 2, 5, 10].find((multiple) => 5 * multiple * magnitude >= highest);
}

/**
 * Return the measurements as runs of points, with a gap between two runs. A reading that covers several
 * rows becomes one point, so that a slow sensor draws a line and no staircase.
 */
function unbroken(measured) {
  const runs = [];
  for (const { time, seconds, mean } of measured) {
    const start = time - seconds, last = runs.at(-1)?.at(-1);
    if (!last || start - last.end > LONGEST_JOIN) runs.push([{ start, end: time, mean }]);
    else if (mean > 0 && mean === last.mean && time - last.start <= HOUR) last.end = time;
    else runs.at(-1).push({ start, end: time, mean });
  }
  return runs.map((run) => [
    ...run.map(({ start, end, mean }) => ({ time: (start + end) / 2, mean })),
    { time: run.at(-1).end, mean: run.at(-1).mean },
  ]);
}

/**
 * Fill `box` with a chart of the time from `start` to `end`.
 * `measured` holds {time, seconds, mean} for the seconds up to each time,
 * and `forecast` holds {time, mean, p10, p90}.
 * With `now`, the hour after it is marked.
 */
export function drawChart(box, { label, start, end, now, measured = [], forecast, unit, calendar }) {
  const within = (point) => start <= point.time && point.time <= end;
  [measured, forecast] = [measured.filter(({ time, seconds }) => start <= time - seconds && time <= end), forecast.filter(within)];
  const points = [...measured, ...forecast];
  const highest = Math.max(0, ...points.map((point) => Math.max(point.mean, point.p90 ?? 0)));
  if (highest < 1) return box.replaceChildren(element("p", "soft", "There is nothing to draw yet."));

  const { clientWidth: width, clientHeight: height } = box, floor = height - MARGIN.bottom;
  const scale = scaleFor(highest, unit), step = gridStep(highest), top = step * Math.ceil(highest / step);
  const left = MARGIN.left + 7 * `${scale.number(top, 0)} ${scale.unit}`.length;
  const x = (time) => left + ((width - left - MARGIN.right) * (time - start)) / (end - start);
  const y = (value) => floor - ((floor - MARGIN.top) * Math.max(value, 0)) / top;
  const xy = (list, key) => list.map((point) => [x(point.time), y(point[key])]);
  const upright = (time, kind) => shape("line", { class: kind, x1: x(time), x2: x(time), y1: MARGIN.top - 4, y2: floor });
  const svg = shape("svg", { width, height, role: "img", "aria-label": label });

  for (let line = 0; line * step <= top; line++) {
    const value = line * step, text = scale.number(value, 0) + (value === top ? ` ${scale.unit}` : "");
    svg.append(
      shape("line", { class: "grid", x1: left, x2: x(end), y1: y(value), y2: y(value) }),
      shape("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, text),
    );
  }
  const tickHours = [1, 2, 3, 6, 12].find((hours) => x(start + hours * HOUR) - x(start) >= TICK_SPACING) ?? 24;
  for (let time = Math.ceil(start / QUARTER) * QUARTER; x(time) < width - TICK_SPACING / 3; time += QUARTER) {
    const hour = calendar.hour(time);
    if (hour % tickHours) continue;
    const text = hour ? calendar.time(time).replace(":00 ", " ") : calendar.weekday(time);
    svg.append(shape("text", { class: hour ? "" : "strong", x: x(time), y: height - 2, "text-anchor": "middle" }, text));
    if (!hour) svg.append(upright(time, "grid"));
  }

  if (forecast.length) {
    const d = `M${smooth(xy(forecast, "p90"))}L${smooth(xy(forecast, "p10").reverse())}Z`;
    svg.append(shape("path", { class: "band", d }));
    if (now) {
      const hour = shape("rect", { x: x(now), width: x(now + HOUR) - x(now), height });
      svg.append(shape("clipPath", { id: "hour" }, hour), shape("path", { class: "band near", d, "clip-path": "url(#hour)" }));
    }
    svg.append(shape("path", { class: "mean", d: `M${smooth(xy(forecast, "mean"))}` }));
  }
  for (const run of unbroken(measured)) {
    const d = `M${smooth(xy(run, "mean"))}`;
    svg.append(shape("path", { class: "under", d: `${d}V${floor}H${x(run[0].time)}Z` }), shape("path", { class: "measured", d }));
  }
  if (now && within({ time: now })) {
    svg.append(upright(now, "marker"), shape("text", { class: "strong", x: x(now), y: 12, "text-anchor": "middle" }, "now"));
    const latest = measured.at(-1);
    if (latest) svg.append(shape("circle", { class: "latest", cx: x(latest.time), cy: y(latest.mean), r: 5 }));
  }
  box.replaceChildren(svg);

  // Under the pointer or a finger, the nearest point is read out.
  const readout = element("p", "readout");
  let cursor;
  box.onpointerleave = () => [readout, cursor].forEach((node) => node?.remove());
  box.onpointermove = box.onpointerdown = ({ clientX }) => {
    const distance = (point) => Math.abs(x(point.time) - clientX + box.getBoundingClientRect().left);
    const point = points.reduce((best, each) => (distance(each) < distance(best) ? each : best));
    const band = "p10" in point ? `\n${scale.range(point.p10, point.p90)}` : " measured";
    readout.textContent = `${calendar.weekday(point.time)} ${calendar.time(point.time)}\n${scale.text(point.mean)}${band}`;
    cursor?.remove();
    svg.append((cursor = upright(point.time, "marker")));
    box.append(readout);
    readout.style.left = `${x(point.time) + (x(point.time) > width / 2 ? -readout.offsetWidth - 8 : 8)}px`;
  };
}
