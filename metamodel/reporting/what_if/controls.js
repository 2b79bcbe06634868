// The box, slider and menu of one input.

const KEY_STEPS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1, PageUp: 10, PageDown: -10 };

// 1, 2 or 5 times a power of ten: about a hundredth of the range, or on a log axis a tenth of the value.
function roundStep(input, value) {
  const most = input.link === "log" ? value / 10 : (input.high - input.low) / 100;
  const unit = 10 ** decade(most), step = unit * [5, 2, 1].find((k) => k * unit <= 1.000001 * most);
  return input.discrete ? Math.max(step || 1, 1) : step || 1;
}

// The round value that is nearest, or `by` steps on. The ends of the range count as round.
function stepped(input, value, by = 0) {
  const step = roundStep(input, value), place = value / step;
  const from = by ? Math.sign(by) * Math.floor(Math.sign(by) * place + 1e-6) : Math.round(place);
  const atEnd = !by && (value <= input.low || value >= input.high);
  return clamp(atEnd ? value : Number(((from + by) * step).toPrecision(14)), input.low, input.high);
}

// A comma is a decimal mark, unless it marks thousands of a value that the input can take.
function typedValue(text, { low, high }) {
  const bare = text.replace(/\s/g, "").replace("−", "-"), plain = Number(bare.replace(",", ".") || NaN);
  const grouped = /^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(bare) ? Number(bare.replaceAll(",", "")) : NaN;
  return Number.isNaN(plain) || (grouped >= low && grouped <= high) ? grouped : plain;
}

function mistakeIn(value, { low, high, discrete }) {
  const fits = value >= low && value <= high && (!discrete || Number.isInteger(value));
  const range = `from ${tickText(low)} to ${tickText(high)}`;
  return fits ? "" : `Type a ${discrete ? "whole " : ""}number ${range}, the range of the runs.`;
}

// With the digits that the range calls for, unless it is short already or rounding would leave it.
function boxText(input) {
  const { value, low, high } = input;
  const short = Number(value.toFixed(clamp(1 - decade(roundStep(input, value)), 0, 100)));
  return String(String(value).length > 8 && short >= low && short <= high ? short : value);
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
  const scale = scaleOf(input), byShare = input.link === "log";
  // A box of the type number would drop a decimal comma without a word.
  const ends = { "aria-valuemin": input.low, "aria-valuemax": input.high };
  const keypad = input.low < 0 ? "text" : "decimal";
  const box = element("input", { id, role: "spinbutton", inputmode: keypad, ...ends });
  const track = byShare ? { min: 0, max: 1 } : { min: input.low, max: input.high };
  const slider = element("input", { type: "range", "aria-label": input.name, step: "any", ...track });
  const mistake = element("p", { class: "mistake", role: "alert" });
  const complain = (words) => {
    mistake.textContent = words;
    box.setAttribute("aria-invalid", Boolean(words));
  };
  slider.addEventListener("input", () => {
    const at = slider.valueAsNumber;
    changed(stepped(input, byShare ? scale.value(at) : at));
  });
  box.addEventListener("change", () => {
    const typed = typedValue(box.value, input), words = mistakeIn(typed, input);
    words ? complain(words) : changed(typed);
  });
  for (const control of [box, slider]) {
    control.addEventListener("keydown", (event) => {
      if (!KEY_STEPS[event.key] || (control === box && /Left|Right/.test(event.key))) return;
      event.preventDefault();
      changed(stepped(input, input.value, KEY_STEPS[event.key]));
    });
  }
  input.show = () => {
    complain("");
    box.value = boxText(input);
    box.setAttribute("aria-valuenow", input.value);
    slider.value = byShare ? scale.share(input.value) : input.value;
    slider.setAttribute("aria-valuetext", box.value);
  };
  return [element("div", { class: "setting" }, name, box), slider, mistake];
}
