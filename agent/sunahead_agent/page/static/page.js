// Asks the agent for its document, as docs/page.md describes it, and fills the page in.

import { drawChart } from "./chart.js";
import { HOUR, calendarFor, capitalised, duration, element, instant, percent, scaleFor } from "./format.js";

const REFRESH_MS = 5000;
const QUALITY = { ok: "All is well", degraded: "Less sure than usual", fallback: "Rough guess" };
const TARGETS = { power: "Power", ghi: "GHI", dni: "DNI" };
const MERE_NEWS = ["weather", "weather:forecast"]; // flags that only say that all goes as it should

let data = null; // the agent's last answer
let calendar = null;
let trouble = null; // why that answer is out of date, if it is
let target = null; // the variable on show

const byId = (id) => document.getElementById(id);
const fill = (id, ...children) => byId(id).replaceChildren(...children);
const quantity = (value, scale) => (value == null ? ["–"] : [scale.number(value), element("span", "unit", ` ${scale.unit}`)]);
const middle = (slot) => ({ ...slot, time: (instant(slot.start) + instant(slot.end)) / 2 });
/** An outlook or a forecast that has no scale holds zeros, which must not be shown as figures. */
const withScale = (issue) => (issue && !issue.flags.includes("no_scale") ? issue : null);

function notice(tone, text, tag = "") {
  const parts = text.split("`").map((part, at) => (at % 2 ? element("code", "", part) : part));
  return element("li", `notice ${tone}`, element("span", "", ...parts), element("small", "", tag));
}

function showHeader(forecast) {
  const now = instant(forecast.issued), quality = byId("quality");
  fill("time", `${calendar.date(now)}, ${calendar.time(now)}`, data.clock === "messages" ? " · replay" : "");
  quality.hidden = false;
  quality.className = `pill ${trouble ? "fallback" : forecast.quality}`;
  quality.title = `quality: ${forecast.quality}`;
  const words = trouble ? "Out of date" : withScale(forecast) ? QUALITY[forecast.quality] : "No forecast yet";
  if (quality.textContent !== words) quality.textContent = words;
}

function showTargets() {
  const names = Object.keys(data.forecast), nav = byId("targets");
  nav.hidden = names.length < 2;
  if (nav.children.length !== names.length) fill("targets", ...names.map((name) => element("button", "", TARGETS[name])));
  names.forEach((name, at) => {
    nav.children[at].setAttribute("aria-pressed", name === target);
    nav.children[at].onclick = () => { target = name; show(); };
  });
}

function showNotices(forecast, outlook) {
  // An outlook is up to an hour old, so of its flags only those about the weather are news.
  const flags = [...(forecast?.flags ?? []), ...(outlook?.flags ?? []).filter((flag) => flag.startsWith("weather"))];
  const tone = !forecast || forecast.quality === "ok" ? "note" : forecast.quality;
  fill(
    "notices",
    ...(trouble ? [notice("fallback", trouble)] : []),
    ...(data && !forecast ? [notice("note", "The agent is waiting for its first reading.")] : []),
    ...[...new Set(flags)].filter((flag) => !MERE_NEWS.includes(flag)).map((flag) => notice(tone, data.flags[flag], flag)),
    ...(data?.health.hints ?? []).map((hint) => notice("degraded", hint, "hint")),
  );
}

function showNextHour(forecast) {
  const { hour, slots, unit, cluster } = forecast, known = withScale(forecast);
  const highest = Math.max(...slots.map((slot) => Math.max(slot.p90, slot.mean))), scale = scaleFor(hour.p90, unit);
  byId("next-hour").classList.toggle("dark", !highest);
  fill("hour-mean", ...quantity(known && hour.mean, scale));
  fill("hour-band", !known ? "Not known yet" : highest ? `on average, and likely ${scale.range(hour.p10, hour.p90)}` : "No sun is expected.");
  fill("sky", element("span", "soft", highest || !known ? "Sky: " : "Sky when last seen: "), element("b", "", cluster.name));
  fill("slots", ...(known ? slots : []).flatMap((slot) => {
    const band = element("i"), mark = element("b"), share = (value) => `${(100 * value) / (highest || 1)}%`;
    Object.assign(band.style, { left: share(slot.p10), width: share(slot.p90 - slot.p10) });
    mark.style.left = share(slot.mean);
    const range = element("span", "range", ...(highest ? [band, mark] : []));
    range.title = scale.range(slot.p10, slot.p90);
    return [element("span", "soft", calendar.time(instant(slot.start))), range, element("span", "", scale.text(slot.mean))];
  }));
}

function showFigures(forecast, outlook, measured) {
  const card = (name, value, unit, note) => element(
    "div", "card",
    element("dt", "", name),
    element("dd", "medium", ...quantity(value, scaleFor(value, unit))),
    element("dd", "soft", value == null ? "not known yet" : note),
  );
  const { unit } = forecast, energyUnit = unit.replace("W", "Wh"), latest = measured.at(-1);
  const peak = measured.reduce((best, each) => (each.mean > best.mean ? each : best), latest);
  const [midnight] = calendar.day(instant(forecast.issued));
  const soFar = measured.reduce((sum, each) => sum + Math.max(each.mean, 0) * each.seconds, 0) / HOUR;
  const { today, tomorrow } = withScale(outlook)?.energy ?? {};
  const band = (day) => day && `likely ${scaleFor(day.mean, energyUnit).range(day.p10, day.p90)}`;
  // For power, `days` follows each forecast; the outlook's own total is up to an hour old.
  const days = target === "power" && data.days?.today ? data.days : null;
  const since = today && Math.max(instant(today.start), midnight);
  fill(
    "figures",
    card("Last measured", latest && Math.max(latest.mean, 0), unit, latest && `at ${calendar.time(latest.time)}`),
    card("So far today", latest && soFar, energyUnit, peak?.mean > 0 ? `peak of ${scaleFor(peak.mean, unit).text(peak.mean)}` : "measured"),
    days
      ? card("Rest of today", days.remaining_wh, energyUnit, days.remaining_wh ? "still to come" : "no more is expected")
      : card("Rest of today", today?.mean, energyUnit, today && `from ${calendar.time(since)}`),
    card("Tomorrow", tomorrow?.mean, energyUnit, band(tomorrow)),
  );
}

function showCharts(forecast, outlook, measured) {
  const now = instant(forecast.issued), [midnight, nextMidnight] = calendar.day(now), { unit } = forecast;
  const hours = withScale(outlook)?.slots.map(middle) ?? [], slots = withScale(forecast)?.slots.map(middle) ?? [];
  const ahead = slots.length ? [{ ...slots[0], time: now }, ...slots, ...hours.filter(({ time }) => time > now + 1.25 * HOUR)] : [];
  const lit = [...measured, ...ahead].filter(({ time, mean }) => mean >= 1 && time < nextMidnight).map(({ time }) => time);
  drawChart(byId("today-chart"), {
    label: "Today's measurements, and the forecast for the rest of the day",
    start: Math.max(Math.min(...lit) - HOUR, midnight),
    end: Math.min(Math.max(...lit) + 1.5 * HOUR, nextMidnight),
    now, measured, forecast: ahead, unit, calendar,
  });
  drawChart(byId("outlook-chart"), {
    label: "The outlook for the next 48 hours",
    start: hours[0]?.time, end: hours.at(-1)?.time, forecast: hours, unit, calendar,
  });
}

/** Fill a card with rows of a name, a value and perhaps a tone. Rows that are false are left out. */
function showRows(id, ...rows) {
  fill(id, ...rows.filter(Boolean).map(([name, value = "", tone = ""]) =>
    element("div", "", element("dt", "", name), element("dd", tone, value))));
}

function showDetails(forecast) {
  const { sensors = {}, rejected = {}, weather, neighbours, errors, uptime_s: uptime } = data.health;
  const ago = (seconds) => (seconds == null ? "never" : seconds < 1 ? "just now" : `${duration(seconds)} ago`);
  const skill = (score) => (score?.skill == null ? "no score" : `${percent(Math.abs(score.skill))} ${score.skill < 0 ? "worse" : "better"}`);
  const leftOut = Object.entries(rejected).filter(([, count]) => count);
  showRows(
    "sensors",
    ...Object.entries(sensors).map(([name, age]) => [
      capitalised(data.variables[name] ?? name), ago(age), forecast.flags.some((flag) => flag.endsWith(`:${name}`)) ? "degraded" : "",
    ]),
    ...leftOut.map(([cause, count]) => [`Left out as “${cause}”`, String(count)]),
  );
  showRows(
    "weather",
    weather ? ["Source", weather.source === "open-meteo" ? "Open-Meteo" : "MQTT"] : ["None is coming in. A weather forecast improves the outlook."],
    weather && ["Issued", weather.issued ? ago(weather.age_s) : "none has come yet"],
    weather?.hours && ["Reaches ahead", `${weather.hours} h`],
    weather?.weight?.[target] != null && ["Weight in the outlook", percent(weather.weight[target])],
    weather?.error && ["Trouble", weather.error, "degraded"],
  );
  showRows(
    "neighbours",
    ...(neighbours?.sites ?? []).map((each) => [each.site, `${Math.round(each.distance_km)} km, ${ago(each.age_s)}`]),
    !neighbours?.sites.length && [neighbours ? "None has been heard." : "Off. Sites nearby can warn each other of cloud."],
    neighbours?.gain?.[target] != null && ["The hour with them", skill({ skill: neighbours.gain[target] })],
    neighbours && ["This site's sky", neighbours.sharing ? "shared" : "not shared"],
  );
  const hour = data.health.skill?.[target], outlook = data.health.outlook_skill?.[target];
  showRows(
    "model",
    ["In use", forecast.model],
    ["Hour vs. persistence", skill(hour)],
    outlook && ["Outlook vs. yesterday", skill(outlook)],
    hour?.hours && ["Forecasts scored", String(hour.hours)],
    uptime != null && ["Running for", duration(uptime)],
    errors && ["Errors in the log", String(errors), "degraded"],
  );
  const { credit } = weather ?? {};
  const link = (text, href) => Object.assign(element("a", "", text), { href, target: "_blank" });
  fill("credit", ...(credit ? [link(credit.text, credit.url), link("CC BY 4.0", credit.licence), element("span", "", credit.changes)] : []));
}

function show() {
  const forecast = data?.forecast[target], outlook = data?.outlook[target];
  showNotices(forecast, outlook);
  if (!data) return;
  document.title = `${data.site} · Sunahead`;
  fill("site", data.site);
  showTargets();
  byId("forecast").hidden = !forecast;
  if (!forecast) return;
  byId("forecast").classList.toggle("outdated", Boolean(trouble));
  const measured = data.measured.filter((row) => target in row).map((row) => (
    { time: instant(row.end), seconds: instant(row.end) - instant(row.start), mean: row[target] }));
  showHeader(forecast);
  showNextHour(forecast);
  showFigures(forecast, outlook, measured);
  showCharts(forecast, outlook, measured);
  showDetails(forecast);
}

let lastText = null;

async function refresh() {
  const troubleBefore = trouble, textBefore = lastText;
  try {
    const answer = await fetch("api", { signal: AbortSignal.timeout(2 * REFRESH_MS) });
    if (!answer.ok) throw new Error(answer.statusText);
    data = JSON.parse((lastText = await answer.text()));
    calendar = calendarFor(data.timezone);
    if (!(target in data.forecast)) [target] = Object.keys(data.forecast);
    const expired = data.clock === "system" && Date.parse(data.forecast[target]?.expires) < Date.now();
    trouble = expired ? "By this device's clock, the forecast has expired. Check the agent's log and its clock." : null;
  } catch {
    trouble = `The agent does not answer.${data ? " This is the last that it said." : ""}`;
  }
  if (lastText !== textBefore || trouble !== troubleBefore) show();
}

addEventListener("resize", show);
addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(() => document.hidden || refresh(), REFRESH_MS);
refresh();
