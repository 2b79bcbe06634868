// The what-if panel, and the buttons that copy a formula.

const FEW_WHOLE = 40;
// Slices are drawn for this many milliseconds at a time, so that a slider never sticks.
const BURST = 25;

// A dragged value is cut to the digits that the range calls for, unless it is short already.
function tidied(input, value) {
  if (input.discrete) return clamp(Math.round(value), input.low, input.high);
  const side = input.link === "log" ? value : input.high - input.low;
  if (String(value).length > 9 && side && value > input.low && value < input.high) {
    value = Number(value.toFixed(clamp(3 - decade(side), 0, 100)));
  }
  return clamp(value, input.low, input.high);
}

function valuesAlong(input, steps) {
  const { low, high } = input, scale = scaleOf(input);
  if (input.labels.length || input.stepped) {
    return Array.from({ length: high - low + 1 }, (_, k) => low + k);
  }
  const values = Array.from({ length: steps + 1 }, (_, k) => scale.value(k / steps));
  return [...new Set(input.discrete ? values.map(Math.round) : values)];
}

// Gives the input's heading, and its slider if it has one. `changed` takes each new value.
function controlsOf(input, id, changed) {
  const name = element("label", { for: id }, input.name);
  if (input.labels.length) {
    const options = input.labels.map((label) => element("option", { value: label }, label));
    const menu = element("select", { id }, ...options);
    menu.addEventListener("change", () => changed(menu.selectedIndex));
    input.show = () => (menu.selectedIndex = input.value);
    return [element("div", { class: "setting" }, name, menu)];
  }
  const scale = scaleOf(input), step = input.discrete ? 1 : "any";
  const range = { min: input.low, max: input.high, step };
  const box = element("input", { id, type: "number", ...range });
  const byShare = input.link === "log", track = byShare ? { min: 0, max: 1, step } : range;
  const slider = element("input", { type: "range", "aria-label": input.name, ...track });
  slider.addEventListener("input", () => {
    const at = slider.valueAsNumber;
    changed(tidied(input, byShare ? scale.value(at) : at));
  });
  box.addEventListener("change", () => {
    const typed = input.discrete ? Math.round(box.valueAsNumber) : box.valueAsNumber;
    changed(Number.isNaN(typed) ? input.value : clamp(typed, input.low, input.high));
  });
  input.show = () => {
    box.value = input.value;
    slider.value = byShare ? scale.share(input.value) : input.value;
    slider.setAttribute("aria-valuetext", input.value);
  };
  return [element("div", { class: "setting" }, name, box), slider];
}

// The figures are also given in full, as data attributes, for anyone who wants to check them.
function showReading(output, label, now) {
  const [value, lower, upper, surface] = [now.value, now.lower, now.upper, now.surface].map(
    (each) => each !== undefined && valueText(each, now),
  );
  const known = Number.isFinite(now.upper - now.lower);
  Object.assign(output.dataset, { prediction: now.value, lower: now.lower, upper: now.upper });
  output.replaceChildren(
    element("span", { class: "label" }, label),
    element("strong", {}, value),
    element("span", {}, known ? `95% interval ${lower} to ${upper}` : "no interval can be given"),
    surface ? element("span", { class: "beside" }, `surface ${surface}`) : "",
    now.reason ? element("span", { class: "reason" }, now.reason) : "",
  );
}

class Response {
  constructor(record, logT) {
    Object.assign(this, record);
    this.predict = predictorOf(record, logT);
    this.output = element("output");
    this.cost = (record.surface?.members.length ?? 0) * record.points.length ** 2;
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
      const [j] = free(tie);
      if (j === undefined) continue;
      x[this.columns[j]] = tiedValue(tie, this.own(x), j);
      taken.push(this.columns[j]);
    }
    return x;
  }

  read(setting) {
    this.now = this.predict(this.own(setting));
    showReading(this.output, this.label, this.now);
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
  const data = JSON.parse(source, (_, value) => value ?? NaN);
  const { inputs } = data, responses = data.responses.map((each) => new Response(each, data.log_t));
  const heavy = total(responses.map((each) => each.cost)) * inputs.length > 3e6;
  const steps = (heavy ? 16 : 48) * (inputs.length === 1 ? 4 : 1);
  const charts = [];
  let waiting = [], timer;

  function draw(chart) {
    const { svg, input, column, response } = chart, setting = inputs.map((each) => each.value);
    const moved = (x) => response.own(response.changed(setting, column, x));
    const key = String(moved(0));
    if (chart.key !== key) {
      chart.slice = valuesAlong(input, steps).map((x) => ({ x, ...response.predict(moved(x)) }));
      chart.key = key;
    }
    const means = response.meansAlong(input, column, setting);
    drawSlice(svg, input, response.shown, chart.slice, means, response.now);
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
    inputs.forEach((input, j) => {
      input.value = values[j];
      input.show();
    });
    for (const response of responses) response.read(values);
    redraw();
  }

  const cards = inputs.map((input, column) => {
    input.stepped = input.discrete && !input.labels.length && input.high - input.low < FEW_WHOLE;
    const [heading, ...slider] = controlsOf(input, `${holder.id}-${column}`, (value) =>
      set(responses[0].changed(inputs.map((each) => each.value), column, value)),
    );
    const slices = responses.flatMap((response) => {
      const described = { role: "img", "aria-label": `${response.label} along ${input.name}` };
      const svg = element("svg", described);
      charts.push({ svg, input, column, response });
      return responses.length > 1 ? [element("p", { class: "label" }, response.label), svg] : [svg];
    });
    return element("div", { class: "input" }, heading, ...slices, ...slider);
  });
  const start = () => set(inputs.map((input) => input.start));
  const reset = element("button", { type: "button" }, "Reset");
  reset.addEventListener("click", start);
  holder.querySelector(".readings").append(...responses.map((each) => each.output), reset);
  holder.querySelector(".inputs").append(...cards);
  holder.hidden = false;
  start();
  new ResizeObserver(redraw).observe(holder);
}

function offerCopy(button) {
  const said = button.parentElement.querySelector("[role=status]");
  button.parentElement.hidden = false;
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(button.dataset.copy);
      said.textContent = `Copied. ${button.title}.`;
    } catch {
      // Some browsers keep the clipboard from a local file.
      said.replaceChildren("Copy this: ", element("code", {}, button.dataset.copy));
      getSelection().selectAllChildren(said.lastChild);
    }
  });
}

document.querySelectorAll("button[data-copy]").forEach(offerCopy);
// After the first paint, as a large design takes a moment to factor.
setTimeout(() => document.querySelectorAll(".what-if").forEach(startPanel));
