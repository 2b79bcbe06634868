// A formula's operations, as `curves/operations.py` computes them, and the loop that runs a tape.

function erfc(u) {
  if (!(Math.abs(u) >= 2)) return 1 - erf(u);
  if (u < 0) return 2 - erfc(-u);
  let fraction = u; // Laplace's continued fraction, from its far end.
  for (let k = 90; k > 0; k--) fraction = u + k / 2 / fraction;
  return Math.exp(-u * u) / Math.sqrt(Math.PI) / fraction;
}

function erf(u) {
  if (Math.abs(u) >= 2) return 1 - erfc(u);
  let term = u, sum = u;
  for (let k = 1; k < 40; k++) sum += term *= (2 * u * u) / (2 * k + 1);
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-u * u) * sum;
}

const isPole = (u) => u <= 0 && Number.isInteger(u);

// These two climb to where Stirling's series is exact to rounding, and reflect what is below zero.
function lgamma(u) {
  if (isPole(u) || u === Infinity) return Infinity;
  if (u < 0) return Math.log(Math.PI / Math.abs(Math.sin(Math.PI * u))) - lgamma(1 - u);
  let product = 1;
  for (; u < 16; u++) product *= u;
  const w = 1 / (u * u);
  const series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / u;
  return (u - 0.5) * Math.log(u) - u + Math.log(2 * Math.PI) / 2 + series - Math.log(product);
}

function digamma(u) {
  if (isPole(u)) return NaN;
  if (u < 0) return digamma(1 - u) - Math.PI / Math.tan(Math.PI * u);
  let sum = 0;
  for (; u < 16; u++) sum += 1 / u;
  const w = 1 / (u * u);
  const series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))));
  return Math.log(u) - 0.5 / u - series - sum;
}

function gamma(u) {
  if (u < 0 && isPole(u)) return NaN;
  return (u < 0 && Math.floor(u) % 2 ? -1 : 1) * Math.exp(lgamma(u));
}

const indicator = (holds) => (u, v) => (Number.isNaN(u) || Number.isNaN(v) ? NaN : +holds(u, v));

const OPERATIONS = {
  ...Object.fromEntries(
    `exp expm1 log log10 log2 log1p sqrt cbrt abs sign
     sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh`
      .split(/\s+/)
      .map((name) => [name, Math[name]]),
  ),
  "+": (u, v) => u + v,
  "-": (u, v) => u - v,
  "*": (u, v) => u * v,
  "/": (u, v) => u / v,
  "^": (u, v) => (u === 1 ? 1 : u ** v),
  neg: (u) => -u,
  min: (u, v) => Math.min(u, v),
  max: (u, v) => Math.max(u, v),
  "<": indicator((u, v) => u < v),
  "<=": indicator((u, v) => u <= v),
  ">": indicator((u, v) => u > v),
  ">=": indicator((u, v) => u >= v),
  "==": indicator((u, v) => u === v),
  "!=": indicator((u, v) => u !== v),
  ifelse: (condition, yes, no) => (condition === 0 ? no : Number.isNaN(condition) ? NaN : yes),
  exprel: (u) => (u === 0 ? 1 : u > 717 ? Infinity : Math.expm1(u) / u),
  exprel_slope: (u) =>
    Math.abs(u) < 1e-2
      ? 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144)))
      : (Math.exp(u) * (u - 1) + 1) / (u * u),
  softplus: (u) => Math.max(u, 0) + Math.log1p(Math.exp(-Math.abs(u))),
  erf,
  erfc,
  gamma,
  lgamma,
  digamma,
};

// With `limits`, a vanishing factor beats an infinite one, as it does wherever a curve flattens.
function runTape(tape, x, limits) {
  const call = ([op, a, b = a, c = a]) => ({ op, compute: OPERATIONS[op], a, b, c });
  tape.calls ??= tape.steps.map(call);
  const slots = new Float64Array(tape.calls.length);
  for (let place = 0; place < slots.length; place++) {
    const { op, compute, a, b, c } = tape.calls[place];
    slots[place] = compute ? compute(slots[a], slots[b], slots[c]) : op === "input" ? x[a] : a;
    if (limits && Number.isNaN(slots[place]) && (op === "*" || op === "/")) {
      if (!Number.isNaN(slots[a]) && !Number.isNaN(slots[b])) slots[place] = 0;
    }
  }
  return tape.outputs.map((place) => slots[place]);
}

function valueAndGradient(tape, x) {
  const [value, ...gradient] = runTape(tape, x, false);
  return [value, gradient.some(Number.isNaN) ? runTape(tape, x, true).slice(1) : gradient];
}
