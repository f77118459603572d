// The view, and the questions that it puts to answers.py. An answer to an older view is dimmed, or dropped.
const $ = (id) => document.getElementById(id);
const made = (tag, properties = {}, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const short = (x, digits = 4) => (typeof x === "number" ? Number(x.toPrecision(digits)) : x);
const isNumber = (text) => text.trim() !== "" && Number.isFinite(Number(text));
const TOKEN = new URLSearchParams(location.search).get("token"), PAGE = String(Math.random());
const STORE = `isocline ${FIRST.name} ${FIRST.text}`;
const fresh = (source) => ({ ...source, values: {}, start: {}, box: {}, axes: [], sweep: null, until: 100 });

let view = fresh(FIRST), model = null, version = 0, textVersion = 0;
let isSketching = false, isSweepDue = false, sweepKey = null, textTimer, summary = [];
try { view = JSON.parse(localStorage.getItem(STORE)) ?? view; } catch { /* storage may be switched off */ }

const plane = new Plot("plane", (x, y) => {
  if (!model) return;
  document.activeElement.blur();
  [x, y].slice(0, model.states.length).forEach((value, k) => (view.start[view.axes[k]] = short(value)));
  changed();
});
const series = new Plot("series");
const sweep = new Plot("sweep", (...at) => {
  if (!model) return;
  view.sweep.forEach((name, k) => (view.values[name] = short(at[k])));
  showValues();
  changed();
});

const parameter = (name) => model.parameters.find((p) => p.name === name);
const present = (name) => view.values[name] ?? parameter(name).value;
const setStale = (panel, isStale) => $(`${panel}-panel`).classList.toggle("stale", isStale);
const paragraphs = (texts) => texts.map((text) => made("p", {}, text));

function remember() {
  try { localStorage.setItem(STORE, JSON.stringify(view)); } catch { /* as above */ }
}

async function ask(question, more = {}) {
  const ranges = Object.fromEntries((model?.parameters ?? []).map((p) => [p.name, [p.low, p.high]]));
  const body = JSON.stringify({ ...view, before: undefined, ranges, page: PAGE, ...more });
  try {
    const reply = await fetch(`/ask/${question}`, { method: "POST", headers: { "X-Token": TOKEN }, body });
    return reply.status === 403 ? { error: await reply.text() } : await reply.json();
  } catch {
    return { error: "The explorer has stopped. Run 'isocline explore' again; your edits are kept." };
  }
}

function showError(answer) {
  $("error").hidden = !answer.error;
  $("error").textContent = answer.line ? `Line ${answer.line}: ${answer.error}` : answer.error ?? "";
  $("numbers").replaceChildren(...$("text").value.split("\n").map((_, k) => made(k + 1 === answer.line ? "mark" : "span", {}, `${k + 1}\n`)));
  $("numbers").scrollTop = $("text").scrollTop;
  if (answer.error) $("status").textContent = "Not updated";
  return Boolean(answer.error);
}

async function readModel() {
  const mine = ++textVersion, described = await ask("describe", { values: {} });
  if (mine !== textVersion || showError(described)) return;
  // A slider or a start keeps its place, unless the text now gives it another value.
  const was = view.written ?? {}, kept = (table, names) => Object.fromEntries(Object.entries(table).filter(([name]) => names.includes(name)));
  model = described;
  view.values = kept(view.values, model.parameters.filter((p) => was[p.name] === p.value).map((p) => p.name));
  view.written = Object.fromEntries(model.parameters.map((p) => [p.name, p.value]));
  view.start = kept(view.start, model.states.filter((name) => view.writtenStarts?.[name] === model.starts[name]));
  view.writtenStarts = model.starts;
  view.box = {};
  if (model.states.length <= 2 || view.axes.length < 2 || !view.axes.every((name) => model.states.includes(name))) view.axes = model.states.slice(0, 2);
  if (!view.sweep?.every(parameter)) {
    const ranged = model.parameters.filter((p) => p.ranged), usual = ranged.find((p) => p.name === "K") ?? ranged[0] ?? model.parameters[0];
    view.sweep = usual ? [usual.name] : [];
  }
  buildControls();
  changed();
}

function buildControls() {
  $("parameters").replaceChildren(...model.parameters.flatMap((p, k) => {
    const slider = made("input", { type: "range", min: 0, max: 200, id: `slider-${k}`, ariaLabel: p.name });
    const box = made("input", { id: `value-${k}`, inputMode: "decimal" });
    slider.oninput = () => { view.values[p.name] = short(valueAt(p, slider.value / 200)); showValues(); changed(); };
    box.onchange = () => { view.values[p.name] = isNumber(box.value) ? Number(box.value) : box.value; showValues(); changed(); };
    return [made("label", { htmlFor: box.id, title: p.meaning }, p.name), slider, box];
  }));
  $("starts").replaceChildren(...model.states.map((name, k) => {
    const box = made("input", { id: `start-${k}`, inputMode: "decimal" });
    box.onchange = () => { view.start[name] = box.value; changed(); };
    return made("label", {}, `${name} `, box);
  }));
  const offer = (id, names, chosen, none) => $(id).replaceChildren(
    ...(none ? [new Option(none, "")] : []), ...names.map((name) => new Option(name, name, false, name === chosen)));
  const names = model.parameters.map((p) => p.name);
  offer("across", model.states, view.axes[0]);
  offer("up", model.states, view.axes[1]);
  offer("sweep-x", names, view.sweep[0], "nothing");
  offer("sweep-y", names, view.sweep[1], "nothing");
  document.body.classList.toggle("forced", model.forced);
  $("axes").hidden = model.states.length <= 2;
  $("until").value = view.until;
  $("undo").hidden = !view.before;
  showValues();
}

function showValues() {
  model.parameters.forEach((p, k) => {
    $(`value-${k}`).value = present(p.name);
    $(`slider-${k}`).value = 200 * (shareOf(p, present(p.name)) || 0);
    $(`slider-${k}`).ariaValueText = String(present(p.name));
  });
}

function outdate() {
  version++;
  ["plane", "series"].forEach((panel) => setStale(panel, true));
  $("status").textContent = "Updating…";
  remember();
}

function changed() {
  if (!model) return remember();
  outdate();
  const others = model.parameters.filter((p) => !view.sweep.includes(p.name)).map((p) => present(p.name));
  const key = JSON.stringify([view.text, view.sweep, others, view.axes[0], model.conserves && view.start]);
  if (key !== sweepKey) {
    sweepKey = key;
    setStale("sweep", true);
    isSweepDue = true;
  }
  sweep.mark = view.sweep.length && !$("sweep-panel").classList.contains("stale") ? view.sweep.map(present) : null;
  sweep.paint();
  if (!isSketching) sketchThenRefine();
}

async function sketchThenRefine() {
  let mine, answer;
  isSketching = true;
  do {
    mine = version;
    answer = await ask("sketch", { resweep: isSweepDue });
    if (answer.error || !model) continue;
    showSketch(answer);
    if (mine === version) setStale("plane", false);
    answer = await ask("series");
    if (answer.error) continue;
    series.show(answer);
    $("series-note").textContent = answer.note;
  } while (mine !== version && model);
  isSketching = false;
  if (mine !== version || showError(answer)) return;
  setStale("series", false);
  $("status").textContent = "Refining…";
  await new Promise((resolve) => setTimeout(resolve, 60));  // a drag is likely to go on
  for (const question of model?.forced ? [] : ["coarse", "fine", "verdict"]) {
    if (mine !== version) return;
    if (question === "verdict") drawSweep();
    answer = await ask(question);
    if (mine !== version || answer.outdated) return;
    if (showError(answer)) return drawSweep();
    view.box = answer.box ?? view.box;
    if (answer.plane) plane.show(answer.plane);
    summary = answer.summary ?? summary;
    $("summary").replaceChildren(...paragraphs(answer.verdict ? summary.toSpliced(1, 0, answer.verdict) : summary));
  }
  if (mine !== version) return;
  if (model.forced) drawSweep();
  $("status").textContent = "Up to date";
}

function showSketch(answer) {
  plane.show(answer.plane);
  $("summary").replaceChildren(...paragraphs((summary = answer.summary ?? [])));
  $("equilibria").replaceChildren(...(answer.equilibria ?? []).map((row, k) => made("tr", {}, ...row.map((cell) => made(k ? "td" : "th", {}, cell)))));
  model.states.forEach((name, k) => {
    if ($(`start-${k}`) !== document.activeElement) $(`start-${k}`).value = short(answer.start[name] ?? "", 6);
  });
}

async function drawSweep() {
  if (!isSweepDue) return;
  const mine = sweepKey;
  isSweepDue = false;
  $("sweep-note").textContent = "Computing…";
  const answer = view.sweep.length && !model.forced ? await ask("sweep") : { sentences: [] };
  if (mine !== sweepKey) return;
  if (answer.outdated) return (isSweepDue = true);
  sweep.mark = view.sweep.map(present);
  sweep.show(answer.scene);
  $("sweep-note").textContent = answer.error ?? [answer.scene ? "Red marks the present values; click to move them." : "", ...answer.sentences].join(" ");
  setStale("sweep", false);
}

function openView(next) {
  view = next;
  $("text").value = view.text;
  unsettle();
  readModel();
}

function unsettle() {
  model = sweepKey = null;
  textVersion++;
  outdate();
  setStale("sweep", true);
}

$("text").oninput = () => {
  view.text = $("text").value;
  unsettle();
  clearTimeout(textTimer);
  textTimer = setTimeout(readModel, 400);
};
$("text").onscroll = () => ($("numbers").scrollTop = $("text").scrollTop);
$("picker").onchange = async () => {
  const name = $("picker").value, answer = name && (await ask("bundled", { name }));
  if (!answer || showError(answer)) return;
  const before = view.text === view.original ? view.before : view;
  openView({ ...fresh({ name, text: answer.text, original: answer.text }), before });
};
$("undo").onclick = () => { $("picker").value = ""; openView(view.before); };
$("reset").onclick = () => { Object.assign(view, { values: {}, start: {}, box: {} }); if (model) showValues(); changed(); };
$("until").onchange = () => { view.until = $("until").value; changed(); };
$("across").onchange = $("up").onchange = () => { view.axes = [$("across").value, $("up").value]; changed(); };
$("sweep-x").onchange = $("sweep-y").onchange = () => {
  view.sweep = [...new Set([$("sweep-x").value, $("sweep-y").value].filter(Boolean))];
  changed();
};
for (const button of document.querySelectorAll("[data-save]")) {
  button.onclick = async () => {
    const what = button.dataset.save, ending = { model: ".model", ode: ".ode", figure: ".png", diagram: "-diagram.png", report: ".html" }[what];
    const label = button.textContent;
    button.textContent = "saving…";
    // Text that does not parse is still the user's work.
    const answer = what === "model" && !model ? {} : await ask("download", { what });
    button.textContent = label;
    if (answer.error) return showError(answer);
    const content = answer.content ? Uint8Array.from(atob(answer.content), (c) => c.charCodeAt(0)) : view.text;
    made("a", { href: URL.createObjectURL(new Blob([content])), download: view.name + ending }).click();
  };
}
$("copy").onclick = async () => {
  const answer = await ask("python");
  if (answer.error) return showError(answer);
  $("code").querySelector("textarea").value = answer.code;
  $("code").showModal();
  $("code").querySelector("span").textContent = await navigator.clipboard.writeText(answer.code).then(() => "Copied.", () => "Select the text to copy it.");
};
openView(view);
