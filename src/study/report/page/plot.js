// Axes and marks. All marks of one kind are a single path, so thousands of quotes draw at once.

function ticks(low, high, wanted) {
  const rough = (high - low) / Math.max(1, wanted);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((multiple) => multiple * power).find((step) => step >= rough * 0.85);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  if (length < 2 && wanted < 8) return ticks(low, high, wanted + 1);
  return length > 0 && length < 100 ? Array.from({ length }, (_, index) => (first + index) * step) : [];
}

function extent(values, padding = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const margin = Math.max((high - low) * padding, padding && Math.abs(high) * 0.01, 1e-9);
  return [low - margin, high + margin];
}

const TENORS = [[1, "1d"], [7, "1w"], [30, "1m"], [91, "3m"], [182, "6m"], [365, "1y"], [730, "2y"], [1825, "5y"]];

/** Usual tenors between two times, on a square-root scale, no closer than `gap` of the axis. */
function tenorTicks(low, high, gap) {
  const kept = [];
  for (const [days, label] of TENORS) {
    const at = Math.sqrt(days / 365);
    const isClear = !kept.length || at - kept.at(-1)[0] > gap * (high - low);
    if (at >= low && at <= high && isClear) kept.push([at, label]);
  }
  return kept.length > 1 ? kept : [low, high].map((at) => [at, tenor(at * at)]);
}

const at = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const circle = (x, y, r) => `M${at(x - r, y)}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const cross = (x, y, r) => `M${at(x - r, y - r)}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
const arrowhead = (x, y, r, down) => `M${at(x - r, y - down * r)}h${2 * r}l${-r} ${2 * down * r}z`;
const chevron = (x, y, r) => `M${at(x - r, y - r)}l${r} ${r}l${r} ${-r}`;
const upright = (x, from, to, cap) =>
  `M${at(x, from)}V${to.toFixed(1)}` + (cap ? `M${at(x - cap, from)}h${2 * cap}M${at(x - cap, to)}h${2 * cap}` : "");
const path = (name, parts) => svg("path", { class: name, d: [parts].flat().join("") });

/** A frame of volatility against anything, with its scales and a way to add marks. */
function frame(width, height, xRange, yRange, { small = false, xTicks, label, yText = briefPercent }) {
  const [left, right, top, bottom] = small ? [30, 4, 4, 18] : [42, 10, 8, 24];
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (width - left - right);
  const y = (value) => height - bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (height - top - bottom);
  const across = xTicks ?? ticks(...xRange, width / (small ? 70 : 90)).map((value) => [value, brief(value)]);
  const up = ticks(...yRange, height / (small ? 40 : 55));
  const [w, h] = [width - left - right, height - top - bottom];
  const marks = svg("svg", { x: left, y: top, width: w, height: h, viewBox: `${left} ${top} ${w} ${h}` });
  const root = svg(
    "svg",
    { width, height, role: "img", "aria-label": label },
    path("grid", up.map((value) => `M${at(left, y(value))}H${width - right}`)),
    path("grid", across.map(([value]) => upright(x(value), top, height - bottom))),
    up.map((value) => svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, yText(value))),
    across
      .filter(([value]) => x(value) < width - 18)
      .map(([value, text]) => svg("text", { x: x(value), y: height - bottom + 15, "text-anchor": "middle" }, text)),
    marks,
  );
  const line = (xs, ys) =>
    ys.map((value, i) => (value == null ? "" : (ys[i - 1] == null ? "M" : "L") + at(x(xs[i]), y(value)))).join("");
  return { root, x, y, top, floor: height - bottom, line, add: (name, parts) => marks.append(path(name, parts)) };
}

/** Describes the target nearest the pointer. A target is {x, y, describe, choose}. */
function hover(root, targets) {
  const nearest = (event) => {
    const box = root.getBoundingClientRect();
    const distance = (target) => Math.hypot(target.x - event.clientX + box.left, target.y - event.clientY + box.top);
    const best = targets.reduce((best, target) => (distance(target) < distance(best) ? target : best), targets[0]);
    return best && distance(best) < 40 ? best : null;
  };
  root.addEventListener("pointermove", (event) => showTip(event, nearest(event)?.describe()));
  root.addEventListener("pointerleave", (event) => showTip(event, null));
  root.addEventListener("click", (event) => nearest(event)?.choose?.());
}

/** A holder that is drawn at its own width, and again when that changes or `redraw` is called. */
function sized(height, draw) {
  const holder = html("div", { class: "plot", style: `height:${height}px;overflow:hidden` });
  holder.redraw = () => holder.clientWidth > 60 && holder.replaceChildren(draw(holder.clientWidth, height));
  new ResizeObserver(holder.redraw).observe(holder);
  return holder;
}

const SWATCHES = {
  line: "M1 7H19",
  band: "M1 2H19V12H1Z",
  spread: upright(10, 1, 13, 3),
  bound: chevron(10, 9, 4),
  outlier: circle(10, 7, 3.5),
  "outlier beyond": arrowhead(10, 7, 3.5, -1),
  refused: cross(10, 7, 3),
  point: circle(10, 7, 2),
};

const legend = (...entries) =>
  html(
    "div",
    { class: "legend" },
    entries
      .filter(Boolean)
      .map(([name, text]) => html("span", {}, svg("svg", {}, path(name, SWATCHES[name] ?? SWATCHES.line)), text)),
  );
