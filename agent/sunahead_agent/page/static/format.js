// How numbers and times are written, and how text gets onto the page. Instants are in seconds since 1970.

export const MINUTE = 60, QUARTER = 900, HOUR = 3600, DAY = 86400;

// The page is in English, so it follows the browser's conventions only where those are English too.
const LOCALE = /^en-[A-Z]{2}$/.test(navigator.language) ? navigator.language : "en-GB";

/** Make an element. Strings among `children` become text, never markup. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export const instant = (text) => Date.parse(text) / 1000;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const percent = (share) => `${Math.round(100 * share)}%`;

/** Return a writer for values in `unit`, with the prefix and the decimals that suit `typical`. */
export function scaleFor(typical, unit) {
  const thousands = unit === "W/m2" ? 0 : Math.min(Math.max(Math.floor(Math.log10(typical) / 3), 0), 3);
  const factor = 1000 ** thousands, decimals = thousands && typical < 100 * factor ? 1 : 0;
  const number = (value, least = decimals) =>
    (value / factor).toLocaleString(LOCALE, { minimumFractionDigits: least, maximumFractionDigits: least || 2 * decimals });
  const name = ["", "k", "M", "G"][thousands] + unit.replace("m2", "m²");
  return {
    unit: name,
    number,
    text: (value) => `${number(value)} ${name}`,
    range: (low, high) => `${number(low)} to ${number(high)} ${name}`,
  };
}

export function duration(seconds) {
  if (seconds < 1.5 * MINUTE) return `${Math.round(seconds)} s`;
  if (seconds < 1.5 * HOUR) return `${Math.round(seconds / MINUTE)} min`;
  return seconds < 2 * DAY ? `${Math.round(seconds / HOUR)} h` : `${Math.round(seconds / DAY)} days`;
}

/** The clock and the calendar at the site, wherever the browser is. */
export function calendarFor(timeZone) {
  const writer = (options, locale = LOCALE) => {
    const format = new Intl.DateTimeFormat(locale, { timeZone, ...options });
    return (time) => format.format(1000 * time);
  };
  const digits = writer({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" }, "en-GB");
  const date = writer({ weekday: "short", day: "numeric", month: "short" });
  return {
    date,
    time: writer({ timeStyle: "short" }),
    weekday: writer({ weekday: "short" }),
    /** The hours since the site's midnight, by its clocks. */
    hour: (time) => digits(time).split(":").reduce((hours, minutes) => Number(hours) + minutes / 60),
    /** The first and the last instant of the day in which `time` lies. A day need not have 24 hours. */
    day(time) {
      let start = time - (time % QUARTER), end = start;
      while (date(start - QUARTER) === date(time)) start -= QUARTER;
      while (date(end) === date(time)) end += QUARTER;
      return [start, end];
    },
  };
}
