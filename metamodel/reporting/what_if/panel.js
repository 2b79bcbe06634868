// The what-if panel, and the buttons that copy a formula.

const FEW_WHOLE = 40;
// Slices are drawn for this many milliseconds at a time, so that a slider never sticks.
const BURST = 25;
// A slice is averaged over one in so many of the cases that a reading is.
const THINNING = 8;

function valuesAlong(input, steps) {
  const { low, high } = input, scale = scaleOf(input);
  if (input.labels.length || input.stepped) {
    return Array.from({ length: high - low + 1 }, (_, k) => low + k);
  }
  const values = Array.from({ length: steps + 1 }, (_, k) => scale.value(k / steps));
  return [...new Set(input.discrete ? values.map(Math.round) : values)];
}

function chanceText(chance) {
  if (Number.isNaN(chance)) return "unknown";
  if (chance < 0.001 || chance > 0.999) return chance > 0.5 ? "> 99.9%" : "< 0.1%";
  return `${Number((100 * chance).toPrecision(3))}%`;
}

class Response {
  constructor(record, { log_t, decision }) {
    Object.assign(this, record, { decision });
    this.predict = predictorOf(record, log_t);
    this.output = element("output");
    this.cost = (record.surface?.members.length ?? 0) * record.points.length ** 2;
    this.limited = Number.isFinite(this.low) || Number.isFinite(this.high);
  }

  // The prediction and its chance of keeping the limits, or their averages over the uncertain inputs.
  at(setting, thinning = 1) {
    const { uncertain = [], cases = [] } = this.decision ?? {};
    const judged = (x) => {
      const now = this.predict(this.own(x));
      return { ...now, chance: this.limited && thinning === 1 ? chanceWithin(this, now) : NaN };
    };
    if (!cases.length) return judged(setting);
    const every = cases
      .filter((_, k) => k % thinning === Math.floor(thinning / 2))
      .map((row) => judged(setting.map((value, j) => row[uncertain.indexOf(j)] ?? value)));
    const mean = (key) => total(every.map((each) => each[key])) / every.length;
    const certain = every.every((each) => !each.stderr && each.value === every[0].value);
    if (certain) return every[0];
    const reason = every.find((each) => each.reason)?.reason;
    return { ...exactly(mean("value")), chance: mean("chance"), averaged: true, reason };
  }

  // The figures are also given in full, as data attributes, for anyone who wants to check them.
  show(decided) {
    const { now, output } = this, { value, lower, upper, chance } = now;
    const texts = decided?.texts ?? [value, lower, upper].map((each) => valueText(each, now));
    let interval = `95% interval ${texts[1]} to ${texts[2]}`;
    if (!Number.isFinite(upper - lower)) interval = "no interval can be given";
    if (this.exact || now.averaged) interval = now.averaged ? "on average" : "exact";
    const cells = [["label", this.label], ["interval", interval], ["aim", this.aims?.join(", ") ?? ""]];
    const [label, ...rest] = cells.map(([name, text]) => element("span", { class: name }, text));
    Object.assign(output.dataset, { prediction: value, lower, upper, chance });
    output.replaceChildren(label, element("strong", {}, texts[0]), ...rest);
    if (this.limited) output.append(this.status(decided?.chance ?? chance, decided?.met));
    if (now.reason) output.append(element("span", { class: "reason" }, now.reason));
  }

  status(chance, met) {
    const { required, safe } = this.decision, { value, averaged } = this.now, sure = this.exact && !averaged;
    met ??= required || sure ? chance >= (required || 1) : !(value < this.low || value > this.high);
    const words = sure ? (met ? "met" : "not met") : `chance ${chanceText(chance)}`;
    const [tone, sign] = !met ? ["bad", "✕"] : required || chance >= safe ? ["good", "✓"] : ["open", "!"];
    return element("span", { class: `status ${tone}` }, `${sign} ${words}`);
  }

  // The panel's setting, in this response's own order and codes.
  own(setting) {
    return this.columns.map((column, j) => this.codes[j][setting[column]] ?? setting[column]);
  }

  // The setting with one input changed, and with any that the runs tie to it following.
  changed(setting, column, value) {
    const x = setting.with(column, value), taken = [column];
    const free = (tie) => tie.followers.filter((j) => !taken.includes(this.columns[j]));
    const ties = this.restrictions.filter((each) => each.followers.length > 1);
    for (const tie of ties.sort((one, other) => free(one).length - free(other).length)) {
      // A follower that reaches the end of its range leaves the rest to the next.
      for (const j of free(tie)) {
        x[this.columns[j]] = tiedValue(tie, this.own(x), j);
        taken.push(this.columns[j]);
        if (slackOf(tie, this.own(x)) >= -tie.margin) break;
      }
    }
    return x;
  }

  read(setting, atBest) {
    this.now = this.at(setting);
    this.show(atBest ? this.decided : undefined);
    const { value } = this.now, { low, high, link } = this.axis;
    const widened = { link, low: Math.min(low, value), high: Math.max(high, value) };
    this.shown = Number.isFinite(LINKS[link].forward(value)) ? widened : this.axis;
  }

  meansAlong(input, column, setting) {
    const x = this.own(setting), free = this.columns.indexOf(column), codes = this.codes[free];
    return this.points.flatMap((point, i) => {
      if (free < 0 || point.some((value, j) => j !== free && value !== x[j])) return [];
      const at = codes.length ? codes.indexOf(point[free]) : point[free];
      return at >= input.low && at <= input.high ? [[at, this.means[i]]] : [];
    });
  }
}

function startPanel(holder) {
  const source = holder.querySelector("script").textContent;
  const data = JSON.parse(source, (_, value) => value ?? NaN), { inputs, decision } = data;
  const responses = data.responses.map((each) => new Response(each, data));
  const tied = responses.find((each) => !each.exact), first = inputs.map((input) => input.start);
  const cases = Math.max((decision?.cases.length ?? 0) / THINNING, 1);
  const heavy = total(responses.map((each) => each.cost)) * inputs.length * cases > 3e6;
  const steps = (heavy ? 16 : 48) * (inputs.length === 1 ? 4 : 1);
  const charts = [], jump = element("button", { type: "button" });
  const toFirst = decision ? `Go to the ${decision.feasible ? "best" : "nearest"} setting` : "Reset";
  let waiting = [], timer, setting, mine;

  function draw(chart) {
    const { svg, input, column, response } = chart;
    const moved = (x) => response.changed(setting, column, x), key = String(moved(0));
    if (chart.key !== key) {
      chart.slice = valuesAlong(input, steps).map((x) => ({ x, ...response.at(moved(x), THINNING) }));
      chart.key = key;
    }
    const means = cases > 1 ? [] : response.meansAlong(input, column, setting);
    drawSlice(svg, input, response, chart.slice, means);
  }

  function drawWaiting() {
    const until = performance.now() + BURST;
    while (waiting.length && performance.now() < until) draw(waiting.shift());
    holder.querySelector(".inputs").setAttribute("aria-busy", waiting.length > 0);
    if (waiting.length) timer = setTimeout(drawWaiting);
  }

  // Those that have waited longest come first, so that all keep moving during a drag.
  function redraw() {
    clearTimeout(timer);
    waiting = holder.offsetWidth ? [...new Set([...waiting, ...charts])] : [];
    drawWaiting();
  }

  function set(values) {
    const atFirst = values.every((value, j) => value === first[j]);
    [setting, mine] = [values, atFirst ? mine : values];
    inputs.forEach((input, j) => {
      input.value = values[j];
      input.show?.();
    });
    for (const response of responses) response.read(values, atFirst);
    jump.textContent = atFirst && mine ? "Back to your setting" : toFirst;
    jump.setAttribute("aria-disabled", !mine);
    jump.onclick = () => set(atFirst ? (mine ?? first) : first);
    redraw();
  }

  const cards = inputs.flatMap((input, column) => {
    if (decision?.uncertain.includes(column)) return [];
    input.stepped = input.discrete && !input.labels.length && input.high - input.low < FEW_WHOLE;
    const changed = (value) => set(tied.changed(setting, column, value));
    const slices = responses.flatMap((response) => {
      const described = { role: "img", "aria-label": `${response.label} along ${input.name}` };
      const svg = element("svg", described), title = [response.label, ...(response.aims ?? [])].join(", ");
      charts.push({ svg, input, column, response });
      return responses.length > 1 ? [element("p", { class: "label" }, title), svg] : [svg];
    });
    const controls = controlsOf(input, `${holder.id}-${column}`, changed);
    const parts = Object.entries({ controls, slices });
    return [element("div", { class: "input" }, ...parts.map(([name, own]) => element("div", { class: name }, ...own)))];
  });
  const outputs = element("div", { class: "outputs" }, ...responses.map((each) => each.output));
  holder.querySelector(".readings").append(outputs, jump);
  holder.querySelector(".inputs").append(...cards);
  holder.hidden = false;
  set(first);
  new ResizeObserver(redraw).observe(holder);
}

function offerCopies(holder) {
  const said = holder.querySelector("[role=status]"), texts = holder.querySelectorAll("pre");
  holder.hidden = false;
  holder.querySelectorAll("button").forEach((button, k) => {
    button.addEventListener("click", async () => {
      texts.forEach((text) => (text.hidden = true));
      try {
        await navigator.clipboard.writeText(texts[k].textContent);
        said.textContent = `Copied. ${button.title}.`;
      } catch {
        // Some browsers keep the clipboard from a local file.
        said.textContent = `Copy this. ${button.title}.`;
        texts[k].hidden = false;
        getSelection().selectAllChildren(texts[k]);
      }
    });
  });
}

document.querySelectorAll(".copies").forEach(offerCopies);
// After the first paint, as a large design takes a moment to factor.
setTimeout(() => document.querySelectorAll(".what-if").forEach(startPanel));
