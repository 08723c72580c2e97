// Numbers and times as people read them.

const UNITS_OF_TIME = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

export const count = (number) => number.toLocaleString("en-US");

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

// The largest `parts` units: "3 h 20 min".
export function duration(ms, parts = 1) {
  let seconds = Math.max(0, Math.floor(ms / 1000));
  const words = [];
  for (const [unit, length] of UNITS_OF_TIME) {
    if (words.length || seconds >= length || length === 1) {
      words.push(`${Math.floor(seconds / length)} ${unit}`);
    }
    seconds %= length;
  }
  return words.slice(0, parts).join(" ");
}

export function milliseconds(ms) {
  if (ms >= 1000) return `${Number((ms / 1000).toFixed(2))} s`;
  return ms < 0.1 ? "<0.1 ms" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
}

// In the viewer's time zone, with the date unless it is that of `now`.
export function time(ts, now, withMilliseconds = false) {
  const date = new Date(ts);
  const pad = (number, width = 2) => String(number).padStart(width, "0");
  const day = [date.getFullYear(), pad(date.getMonth() + 1), pad(date.getDate())].join("-");
  const clock = [date.getHours(), date.getMinutes(), date.getSeconds()].map((n) => pad(n));
  return (date.toDateString() === new Date(now).toDateString() ? "" : `${day} `) +
    clock.join(":") + (withMilliseconds ? `.${pad(date.getMilliseconds(), 3)}` : "");
}

export function reading({ value, decimals }) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "ON" : "OFF";
  if (typeof value === "number") return decimals ? value.toFixed(decimals) : String(value);
  return value === "" ? "“”" : value;
}

// Any JSON value on one line: "kind: change · points: {di1: true}".
export function plain(value, separator = " · ") {
  if (value === null || typeof value !== "object") return String(value);
  const inner = (item) => {
    if (item === null || typeof item !== "object") return String(item);
    return Array.isArray(item) ? `[${plain(item, ", ")}]` : `{${plain(item, ", ")}}`;
  };
  const label = (key) => (Array.isArray(value) ? "" : `${key}: `);
  return Object.entries(value).map(([key, item]) => label(key) + inner(item)).join(separator);
}

// SVG paths in a box of 120 by 28 for samples with gaps. Booleans are drawn as steps.
export function trendPaths(samples, isBoolean) {
  const known = samples.filter((sample) => sample !== null);
  const low = isBoolean ? 0 : Math.min(...known);
  const high = isBoolean ? 1 : Math.max(...known);
  const width = 120 / samples.length;
  const y = (sample) => (high > low ? 25 - (22 * (sample - low)) / (high - low) : 14).toFixed(1);
  let line = "";
  let area = "";
  let run = "";
  let start = 0;
  [...samples, null].forEach((sample, index) => {
    const x = index * width;
    if (sample !== null) {
      if (!run) [run, start] = [`M${x} ${y(sample)}`, x];
      run += isBoolean ? `V${y(sample)}H${x + width}` : `L${x + width} ${y(sample)}`;
    } else if (run) {
      line += run;
      area += high > low ? `${run}V25H${start}Z` : "";
      run = "";
    }
  });
  return { line, area, range: known.length && !isBoolean ? `${low} to ${high}` : "" };
}
