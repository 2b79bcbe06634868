// Numbers as text, scales, and one slice as SVG. Text only ever enters the page as text.

const MARGIN = { left: 46, right: 10, top: 6, bottom: 20 };

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "line", "circle", "text"].includes(tag);
  const made = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const decade = (value) => Math.floor(Math.log10(Math.abs(value)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const signed = (text) => text.replace(/^-/, "−");

function tickText(value) {
  const short = Number(value.toPrecision(12)), size = decade(short);
  return signed(short && (size > 5 || size < -3) ? short.toExponential() : String(short));
}

// To four digits, and further if the interval is too narrow for those to show it.
function valueText(value, { value: centre, lower, upper, averaged }) {
  if (Number.isNaN(value)) return "undefined";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "−∞";
  const half = (upper - lower) / 2, known = Number.isFinite(half) && half > 1e-9 * Math.abs(centre);
  const size = decade(Math.max(Math.abs(centre), known ? half : 0) || 1);
  const last = Math.min(size - 3, known ? decade(half) - 1 : size - (averaged ? 3 : 5));
  if (value === 0) return "0";
  if (Math.abs(value) >= 1e9 || size < -4) {
    return signed(value.toExponential(clamp(size - last, 1, 12)));
  }
  const decimals = clamp(-last, 0, 14);
  const digits = { minimumFractionDigits: known || averaged ? decimals : 0, maximumFractionDigits: decimals };
  return signed(value.toLocaleString("en-US", digits));
}

// From where it begins to differ from the others, if its start would not tell it from them.
function cut(label, room, labels) {
  if (label.length <= room) return label;
  const shared = (other) => (other === label ? 0 : [...`${label}\0`].findIndex((c, k) => c !== other[k]));
  const from = Math.max(...labels.map(shared));
  if (from < room - 1) return `${label.slice(0, room - 1)}…`;
  return `…${label.slice(Math.min(from, label.length - room + 1)).slice(0, room - 1)}`;
}

// Between values and their shares of an axis. Each label of a category has a stretch of its own.
function scaleOf({ low, high, link, labels }) {
  const { forward: to, back: from } = LINKS[link];
  const pad = labels?.length || low === high ? 0.5 : 0;
  const start = to(low) - pad, length = to(high) + pad - start;
  return {
    share: (value) => ((value < low && Number.isNaN(to(value)) ? -Infinity : to(value)) - start) / length,
    value: (share) => clamp(from(start + share * length), low, high),
  };
}

function ticksOf({ low, high, link, discrete }, count) {
  const ticks = [];
  if (link === "log" && high > 20 * low) {
    const step = Math.ceil(Math.log10(high / low) / count);
    for (let k = Math.ceil(Math.log10(low)); 10 ** k <= high; k += step) ticks.push(10 ** k);
    return ticks;
  }
  if (!(high > low)) return [low];
  const least = Math.max((high - low) / count, discrete ? 1 : 0), unit = 10 ** decade(least);
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= least);
  const first = Math.ceil(low / step - 1e-9);
  for (let k = 0; k <= count && (first + k) * step <= high + 1e-9 * step; k++) {
    ticks.push((first + k) * step);
  }
  return ticks;
}

// `slice` has a prediction for each x, and `means` the design points that lie in it.
function drawSlice(svg, input, { shown: axis, low, high, now }, slice, means) {
  const { width, height } = svg.getBoundingClientRect();
  const across = width - MARGIN.left - MARGIN.right, up = height - MARGIN.top - MARGIN.bottom;
  const xs = scaleOf(input), ys = scaleOf(axis), floor = MARGIN.top + up;
  const px = (x) => MARGIN.left + across * xs.share(x);
  const py = (y) => floor - up * clamp(ys.share(y), -20, 20);
  const path = (kind, d) => element("path", { class: kind, d });
  const dotAt = (kind, x, y, r) => element("circle", { class: kind, cx: px(x), cy: py(y), r });
  const text = (x, y, anchor, words) => element("text", { x, y, "text-anchor": anchor }, words);

  const frame = [];
  for (const y of ticksOf(axis, clamp(Math.floor(up / 20), 3, 6))) {
    frame.push(path("rule", `M${MARGIN.left},${py(y)}h${across}`));
    frame.push(text(MARGIN.left - 6, py(y) + 4, "end", tickText(y)));
  }
  const room = Math.floor(across / input.labels.length / 6);
  input.labels.forEach((label, code) => {
    if (room > 2) frame.push(text(px(code), height - 5, "middle", cut(label, room, input.labels)));
  });
  for (const x of input.labels.length ? [] : ticksOf(input, clamp(across / 40, 4, 10))) {
    const anchor = px(x) > width - 18 ? "end" : "middle";
    frame.push(text(px(x) + 6 * (anchor === "end"), height - 5, anchor, tickText(x)));
  }

  // The line breaks where it is undefined, and where it leaps across the picture, as at a pole.
  const stretches = [[]];
  slice.forEach((point, i) => {
    const ends = [point.value, slice[i - 1]?.value];
    const leaps = Math.min(...ends) < axis.low && Math.max(...ends) > axis.high;
    if (leaps || input.labels.length || !Number.isFinite(point.value)) stretches.push([]);
    if (Number.isFinite(point.value)) stretches.at(-1).push(point);
  });
  const reach = Math.min(14, across / slice.length / 3);
  const through = (points, key) =>
    points.length > 1
      ? points.map((point) => `${px(point.x)},${py(point[key])}`)
      : [-reach, reach].map((side) => `${px(points[0].x) + side},${py(points[0][key])}`);
  const marks = [];
  for (const [end, edge] of [[low, floor], [high, MARGIN.top]].filter(([y]) => Number.isFinite(py(y)))) {
    const line = `M${MARGIN.left},${py(end)}h${across}`, outwards = edge === floor ? Math.max : Math.min;
    marks.push(path("beyond", `${line}V${outwards(edge, py(end))}h${-across}Z`), path("limit", line));
  }
  for (const points of stretches.filter((each) => each.length)) {
    const outline = [...through(points, "upper"), ...through(points, "lower").reverse()];
    marks.push(path("band", `M${outline.join("L")}Z`));
    if (points.every((point) => Number.isFinite(point.surface))) {
      marks.push(path("surface", `M${through(points, "surface").join("L")}`));
    }
    const kind = input.stepped ? "curve thin" : "curve";
    marks.push(path(kind, `M${through(points, "value").join("L")}`));
    if (input.stepped) marks.push(...points.map((point) => dotAt("step", point.x, point.value, 2)));
  }
  marks.push(...means.map(([x, y]) => dotAt("mean", x, y, means.length > 60 ? 1.3 : 2.5)));
  marks.push(path("guide", `M${px(input.value)},${MARGIN.top}V${floor}`));
  const within = { y: MARGIN.top, width, height: up, viewBox: `0 ${MARGIN.top} ${width} ${up}` };
  svg.replaceChildren(...frame, element("svg", within, ...marks));
  if (Number.isFinite(now.value)) svg.append(dotAt("now", input.value, now.value, 4.5));
}
