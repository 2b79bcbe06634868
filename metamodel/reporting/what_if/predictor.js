// A prediction with its 95% pointwise interval, from the numbers of `model_data.py`.
// Each part repeats the Python class that it names, and the tests hold the two together.

function dot(u, v, length = u.length) {
  let sum = 0;
  for (let i = 0; i < length; i++) sum += u[i] * v[i];
  return sum;
}

const squares = (u) => dot(u, u);
const total = (u) => u.reduce((sum, each) => sum + each, 0);
const orInfinite = (value) => (Number.isNaN(value) ? Infinity : value);

// Uncertainty.half_width. The table has the log of Student's t, evenly in 1/df from 0 to 2.
function halfWidth({ stderr, df }, logT) {
  if (stderr === 0) return 0;
  const place = (logT.length - 1) / 2 / df, below = Math.floor(place);
  if (!(below < logT.length - 1)) return Infinity;
  return stderr * Math.exp(logT[below] + (place - below) * (logT[below + 1] - logT[below]));
}

// Estimate.uncertainty: the delta method, with Satterthwaite's degrees of freedom.
function formulaAt(formula, x) {
  const [value, slopes] = valueAndGradient(formula.tape, x);
  const gradient = slopes.map((slope, j) => (formula.free[j] ? slope : 0));
  if (gradient.every((slope) => slope === 0)) return { value, stderr: 0, df: Infinity };
  const parts = formula.root.map((column) => dot(column, gradient));
  const scaled = gradient.map((slope, j) => slope / formula.scale[j]);
  const stray = squares(formula.open.map((direction) => dot(direction, scaled)));
  const length = Math.hypot(...parts), open = stray > formula.precision * squares(scaled);
  let df = formula.df;
  if (formula.sources) {
    const shares = formula.sources.map((source) => (dot(source, parts) / length) ** 2);
    df = total(shares) ** 2 / total(shares.map((share, i) => share ** 2 / formula.source_df[i]));
  }
  const stderr = open ? Infinity : orInfinite(length) * formula.widening;
  return { value, stderr, df: orInfinite(df) };
}

// Link, in its standard forms.
const BELOW_ONE = 1 - 2 ** -53;
const LINKS = {
  original: { forward: Number, back: Number, stretch: () => 1, bend: () => 0 },
  log: { forward: Math.log, back: Math.exp, stretch: Number, bend: () => 1 },
  logit: {
    forward: (u) => Math.log(u / (1 - (u === 1 ? BELOW_ONE : u))),
    back: (z) => 1 / (1 + Math.exp(-z)),
    stretch: (u) => u * (1 - Math.min(u, BELOW_ONE)),
    bend: (u) => 1 - 2 * u,
  },
};

function linkOf({ name, origin, unit }) {
  const { forward, back, stretch, bend } = LINKS[name];
  return {
    forward: (y) => forward((y - origin) / unit),
    inverse: (z) => origin + unit * back(z),
    stretch: (y) => unit * stretch((y - origin) / unit),
    bend: (y) => bend((y - origin) / unit),
  };
}

// Possible.clip and Possible.moved. An end that has no limit is NaN.
const kept = ({ low, high }, value) => (value < low ? low : value > high ? high : value);

function movedWithin(possible, value, stderr, by) {
  const { low, high, exact } = possible, room = exact ? 0 : stderr;
  if (Number.isNaN(high - low) || by === 0) return kept(possible, value + by);
  const link = linkOf({ name: "logit", origin: low - room, unit: high - low + 2 * room });
  const bent = link.inverse(link.forward(value) + by / link.stretch(value));
  const leans = Number.isFinite(bent) && (exact || Math.abs(bent - value) > Math.abs(by));
  return kept(possible, leans ? bent : value + by);
}

// Possible.distance.
function distanceWithin({ low, high, exact }, value, stderr, target, way) {
  const plain = way * (target - value), room = exact ? 0 : stderr;
  if (way * target >= way * (way > 0 ? high : low)) return Infinity;
  const link = linkOf({ name: "logit", origin: low - room, unit: high - low + 2 * room });
  const bent = way * (link.forward(target) - link.forward(value)) * link.stretch(value);
  return Number.isFinite(bent) && (exact || Math.abs(bent) < Math.abs(plain)) ? bent : plain;
}

// The chance that Student's t is above this. With t = √df·tan θ, its density is a power of cos θ.
function tailOf(t, given) {
  const df = Math.min(given, 1e6), root = Math.sqrt(df), steps = 400;
  const step = (Math.sign(t) * Math.min(Math.atan(Math.abs(t) / root), 9 / root)) / steps;
  let area = 0;
  for (let k = 0.5; k < steps; k++) area += step * Math.cos(k * step) ** (df - 1);
  return 0.5 - (area * Math.exp(lgamma((df + 1) / 2) - lgamma(df / 2))) / Math.sqrt(Math.PI);
}

// Limit.chance. An end that is not limited is NaN.
function chanceWithin({ low, high, possible }, { value, stderr, df }) {
  if (!Number.isFinite(value + stderr)) return NaN;
  const hair = 1e-9 * Math.abs(value);
  if (!stderr) return Number(!(value < low - hair || value > high + hair));
  const tail = (end, way) =>
    Number.isNaN(end) ? 0 : tailOf(distanceWithin(possible, value, stderr, end, way) / stderr, df);
  return Math.min(Math.max(1 - tail(low, -1) - tail(high, 1), 0), 1);
}

// InputSpace.embedded: the unit cube, with a column for each label.
function embedded({ low, span, origins, labels }, x) {
  const numbers = [], levels = [];
  x.forEach((value, j) => {
    for (let code = 0; code < labels[j]; code++) levels.push(value === code ? Math.SQRT1_2 : 0);
    const rise = (value - low[j]) / (low[j] - origins[j]);
    const logs = rise > 0 ? Math.log1p(rise) : rise;
    const growth = Math.log1p(span[j] / (low[j] - origins[j]));
    if (!labels[j]) numbers.push(growth ? logs / growth : (value - low[j]) / span[j]);
  });
  return [...numbers, ...levels];
}

// Restriction.slack, at its least.
function slackOf({ space, normals }, x) {
  const features = [1, ...embedded(space, x)];
  return Math.min(...normals.map((normal) => dot(normal, features)));
}

// Restriction.met_by_moving for a tie, by bisection within the input's range.
function tiedValue({ space, normals }, x, j) {
  const miss = (value) => dot(normals[0], [1, ...embedded(space, x.with(j, value))]);
  let low = space.low[j], high = low + space.span[j];
  const rising = miss(high) > miss(low);
  for (let step = 0; step < 50; step++) {
    const middle = (low + high) / 2;
    [low, high] = miss(middle) < 0 === rising ? [middle, high] : [low, middle];
  }
  return Number(low.toFixed(clamp(8 - decade(space.span[j]), 0, 100)));
}

// Solves L v = u in place, for as many rows of the lower triangle L as it has. Nearly all the time
// goes here, so the loop sees only typed arrays and keeps four sums going at once.
function solveLower(rows, u) {
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i];
    let a = 0, b = 0, c = 0, d = 0, j = 0;
    for (; j + 3 < i; j += 4) {
      a += row[j] * u[j];
      b += row[j + 1] * u[j + 1];
      c += row[j + 2] * u[j + 2];
      d += row[j + 3] * u[j + 3];
    }
    for (; j < i; j++) a += row[j] * u[j];
    u[i] = (u[i] - (a + b + c + d)) / row[i];
  }
  return u;
}

// Member and Process: a trend, corrected by kriging with the Matérn 5/2 kernel.
class Member {
  constructor(record, space, points) {
    Object.assign(this, record, { space, points }, linkOf(record.link));
    this.coefficients = record.coefficients.map((column) => Float64Array.from(column));
    this.sites = points.map((x) => this.place(x));
    this.knots = record.knots?.map((knot) => Float64Array.from(knot)) ?? this.sites;
  }

  place(x) {
    return Float64Array.from(embedded(this.space, x), (value, j) => value / this.lengths[j]);
  }

  kernel(place, others) {
    const row = new Float64Array(others.length);
    for (let i = 0; i < others.length; i++) {
      const other = others[i];
      let sum = 0;
      for (let j = 0; j < place.length; j++) sum += (place[j] - other[j]) * (place[j] - other[j]);
      const reach = Math.sqrt(5 * sum);
      row[i] = this.variance * (1 + reach * (1 + reach / 3)) * Math.exp(-reach);
    }
    return row;
  }

  trend(x) {
    if (!this.tape) return [0, [1]];
    const [value, slopes] = valueAndGradient(this.tape, x), unit = this.stretch(value);
    const terms = slopes.map((slope) => (Math.abs(slope / unit) < 1e150 ? slope / unit : 0));
    return [this.forward(value), terms];
  }

  // Cholesky's root of the kernel plus the noise, and the trend's terms made orthonormal by it.
  factor() {
    const root = [];
    this.sites.forEach((site, i) => {
      const row = solveLower(root, this.kernel(site, this.sites.slice(0, i + 1)));
      row[i] = Math.sqrt(Math.max(this.diagonal[i] - dot(row, row, i), 1e-13 * this.variance));
      root.push(row);
    });
    const terms = this.points.map((x) => this.trend(x)[1]);
    const column = (weights) => Float64Array.from(terms, (row) => dot(weights, row));
    return { root, basis: this.whitening.map((weights) => solveLower(root, column(weights))) };
  }

  // Its own variance is the costly part, so it is left until the member proves to have a say.
  at(x) {
    const place = this.place(x), [base, terms] = this.trend(x);
    const near = this.kernel(place, this.knots);
    const features = new Float64Array(near.length + terms.length);
    features.set(near);
    features.set(terms, near.length);
    const [mean, ...common] = this.coefficients.map((column) => dot(column, features));
    const value = this.inverse(base + mean), unit = this.stretch(value) ** 2;
    const own = () => {
      const { root, basis } = (this.factors ??= this.factor());
      const toSites = this.knots === this.sites ? near : this.kernel(place, this.sites);
      const explained = solveLower(root, toSites);
      const added = this.whitening.map((row, r) => dot(row, terms) - dot(basis[r], explained));
      const left = this.variance + this.roughness - squares(explained);
      return unit * (Math.max(left, 0) + squares(added));
    };
    const rungs = this.rungs?.map((column) => dot(column, features));
    return { value, own, shared: unit * squares(common), rungs };
  }
}

// Weighting.support.
function supportOf({ errors, reach, span }, members, given) {
  if (!reach || given.length === 1) return given.map((value) => Number(Number.isFinite(value)));
  const values = given.map((value) => (Number.isFinite(value) ? value : given[0]));
  const sizes = values.map((value, k) => Math.abs(errors[k] * members[k].stretch(value)) + 1e-300);
  const sorted = [...sizes].sort((a, b) => a - b), middle = (sizes.length - 1) / 2;
  const usual = sorted[Math.floor(middle)] + sorted[Math.ceil(middle)];
  const own = sizes.map((size) => (1 + Math.min(size / usual, 1e20) ** 2) ** -2);
  return given.map((value, k) => {
    const near = (other, j) => (j !== k && own[j] / (1 + ((value - other) / reach) ** 2)) || 0;
    const known = (1 + Math.min(sizes[k] / span, 1e5) ** 4) ** -4;
    return own[k] * known * total(given.map(near)) + 1e-250 * !k;
  });
}

// Blend and Weighting.at.
function surfaceAt(surface, members, x) {
  const each = members.map((member) => member.at(x));
  const values = each.map((member) => (member.value = kept(surface.possible, member.value)));
  const { anchor, small, low_weights } = surface;
  const low = 1 / (1 + (members[anchor].stretch(values[anchor]) / small) ** 2) || 0;
  const weights = supportOf(surface, members, values).map(
    (support, k) => support * (surface.weights[k] * (1 - low) + low_weights[k] * low + 1e-30),
  );
  const shares = weights.map((weight) => weight / total(weights));
  const mean = (of) => total(shares.map((share, k) => (share > 1e-20 ? share * of(each[k]) : 0)));
  const value = mean((member) => member.value);
  const features = [1, ...embedded(surface.alias_space, x)];
  const aliased = (form) => total(form.map(([i, j, weight]) => weight * features[i] * features[j]));
  const spread = mean((member) => member.own() + (member.value - value) ** 2);
  const own = surface.inflation * spread + squares(surface.aliases.map(aliased));
  const shared = mean((member) => member.shared), part = shared / (own + shared) || 0;
  const df = 1 / ((1 - part) ** 2 / surface.df + part ** 2 / surface.shared_df);
  return { value, stderr: Math.sqrt(own + shared), df };
}

// Percentiles and Lift, from the blend for the middle of the runs.
function lifted({ lift, possible }, [spreads, shapes], middle, x) {
  const link = linkOf(lift.link), spread = spreads.at(x), shape = shapes.at(x);
  const rungs = shape.rungs.sort((a, b) => a - b), below = Math.floor(lift.place);
  const standard = rungs[below] + (lift.place - below) * (rungs[below + 1] - rungs[below]);
  const stretch = link.stretch(middle.value), unit = Math.abs(stretch);
  const slope = 1 + link.bend(middle.value) * Math.sign(stretch) * spread.value * standard;
  const variance =
    (slope * middle.stderr) ** 2 +
    (unit * standard) ** 2 * (spread.own() + spread.shared) +
    (unit * spread.value) ** 2 * (shape.own() + shape.shared);
  const value = kept(possible, middle.value + unit * spread.value * standard);
  return { value, stderr: Math.sqrt(lift.inflation * variance), df: middle.df };
}

const exactly = (value) => ({ value, lower: value, upper: value, stderr: 0 });

// Gives a function of the response's own inputs. With a formula and a surface it is WithMisfit.
function predictorOf({ exact, formula, surface, points, restrictions, possible }, logT) {
  if (exact) return (x) => exactly(runTape(exact, x, false)[0]);
  const member = (record) => new Member(record, surface.space, points);
  const members = surface?.members.map(member);
  const lift = surface?.lift && [surface.lift.spread, surface.lift.shape].map(member);
  return (x) => {
    const own = formula && formulaAt(formula, x);
    if (own) own.value = kept(possible, own.value);
    let around = surface && surfaceAt(surface, members, x);
    if (lift) around = lifted(surface, lift, around, x);
    const { value } = own ?? around;
    let error = own ?? around;
    if (own && around) {
      const stderr = orInfinite(Math.hypot(around.stderr, value - around.value));
      const share = around.stderr < stderr ? around.stderr / stderr : 1;
      const withMisfit = { stderr, df: around.df / share ** 4 };
      const wider = Number.isFinite(own.stderr) && halfWidth(own, logT) > halfWidth(withMisfit, logT);
      error = wider ? own : withMisfit;
    }
    let half = halfWidth(error, logT);
    const broken = restrictions.filter((each) => slackOf(each, x) < -each.margin);
    if (around && broken.some((each) => each.firm)) half = Infinity;
    const [lower, upper] = [-half, half].map((by) => movedWithin(possible, value, error.stderr, by));
    const stderr = half < Infinity ? error.stderr : Infinity, reason = broken[0]?.sentence;
    return { value, lower, upper, stderr, df: error.df, reason, surface: own && around?.value };
  };
}
