"use strict";
// Text from the results enters the page only as text nodes, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("time");
const ROWS = 100; // of the table at a time
const painters = []; // each is called with the slider's frame

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function addSvg(parent, tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function format(number) {
  if (number === null) return "–";
  if (Number.isSafeInteger(number)) return String(number);
  const rounded = Number(number.toPrecision(6));
  return Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e9 ? rounded.toExponential() : String(rounded);
}

function addPanel(parent, { image, description, size, box, frames, cursors }) {
  const panel = addSvg(parent, "svg", { viewBox: [0, 0, ...size], role: "img", "aria-label": description });
  addSvg(panel, "image", { href: image, width: size[0], height: size[1] });
  const [x, y, width, height] = box;
  const axes = addSvg(panel, "svg", { x, y, width, height, viewBox: box }); // clips what it holds
  const follow = (className, pathAt) => {
    const path = addSvg(axes, "path", { class: className });
    painters.push((frame) => path.setAttribute("d", pathAt(frame)));
  };
  if (cursors) follow("cursor", (frame) => cursors[frame]);
  if (frames) {
    follow("first behind", () => frames[0][1]);
    follow("first", () => frames[0][0]);
    follow("behind", (frame) => frames[frame][1]);
    follow("curve", (frame) => frames[frame][0]);
    ["supports", "discs", "loads"].forEach((name, i) => follow(name, (frame) => frames[frame][2 + i] ?? ""));
  }
}

function paint() {
  if (data.times.length) for (const painter of painters) painter(slider.valueAsNumber);
}

function setUpClock() {
  const last = data.times.length - 1;
  let timer = null;
  const stop = () => {
    clearInterval(timer);
    timer = null;
    byId("play").textContent = "Play";
  };
  const show = (frame) => {
    slider.value = frame;
    paint();
    if (frame >= last) stop();
  };
  Object.assign(slider, { max: last, value: last });
  slider.oninput = () => {
    stop();
    paint();
  };
  byId("play").onclick = () => {
    if (timer) return stop();
    byId("play").textContent = "Pause";
    timer = setInterval(() => show(slider.valueAsNumber + 1), Math.min(600, Math.max(30, 6000 / last)));
    show(slider.valueAsNumber === last ? 0 : slider.valueAsNumber);
  };
  painters.push((frame) => {
    const time = `${data.key ?? "t"} = ${format(data.times[frame])}`;
    const readings = Object.entries(data.readings ?? {}).map(([name, all]) => `${name} ${format(all[frame])}`);
    byId("reading").textContent = [time, ...readings, data.remarks?.[frame] ?? ""].join("   ").trim();
    slider.setAttribute("aria-valuetext", time);
  });
  byId("clock").hidden = false;
}

function setUpTable() {
  const section = byId("members");
  const [head, body] = ["thead tr", "tbody"].map((part) => section.querySelector(part));
  const columns = data.table.filter(({ texts, values }) => texts?.some(Boolean) ?? values.some((v) => v !== null));
  const status = columns.findLast(({ name }) => name === "status");
  const all = [...columns[0].values];
  const textOf = ({ texts, values }, member) => (texts ? texts[values[member]] : format(values[member]));
  let shown = all;
  let start = 0;
  let thumbnails = [];

  function addRow(member) {
    const failed = ["breakdown", "invalid", "error", "damaged"].includes(textOf(status, member));
    const row = add(body, "tr", "", failed ? "failed" : "");
    const cell = add(row, "td");
    if (member in data.thumbnails) {
      const { times, paths } = data.thumbnails[member];
      const picture = addSvg(cell, "svg", { viewBox: "-40 -40 1080 1080" });
      addSvg(picture, "path", { class: "first", d: paths[0] });
      thumbnails.push({ times, paths, path: addSvg(picture, "path", { class: "curve" }) });
    }
    for (const column of columns) {
      const text = textOf(column, member);
      add(row, "td", text, column.texts ? `text${text.length > 30 ? " long" : ""}` : "number");
    }
  }

  function fill(from) {
    start = from;
    thumbnails = [];
    body.replaceChildren();
    const page = shown.slice(start, start + ROWS);
    page.forEach(addRow);
    const range = `${start + 1}–${start + page.length} of ${shown.length}`;
    byId("count").textContent = page.length ? range : "no match";
    byId("previous").disabled = start === 0;
    byId("next").disabled = start + ROWS >= shown.length;
    paint();
  }

  // A word is a comparison such as energy<2, or a number or a text that some column must have.
  function test(word) {
    const [, name, sign, wanted] = word.match(/^([^<>=!]+)(<=|>=|!=|==?|<|>)(.*)$/) ?? [word, "", "=", word];
    const named = columns.filter((column) => column.name.toLowerCase() === name);
    const chosen = named.length ? named : columns.filter((column) => column.name.toLowerCase().includes(name));
    if (!wanted) return () => true;
    const number = Number(wanted);
    const equal = (value) => format(value) === format(number);
    const compare = {
      "<": (value) => value < number,
      ">": (value) => value > number,
      "<=": (value) => value < number || equal(value),
      ">=": (value) => value > number || equal(value),
    }[sign];
    const matchers = chosen.map(({ texts, values }) => {
      if (!texts) return (member) => values[member] !== null && (compare ?? equal)(values[member]);
      const hits = texts.map((text) => {
        if (compare || (!name && !Number.isNaN(number))) return text !== "" && (compare ?? equal)(Number(text));
        return text.toLowerCase().includes(wanted);
      });
      return (member) => hits[values[member]];
    });
    return (member) => matchers.some((matches) => matches(member)) !== (sign === "!=");
  }

  function filter() {
    const words = byId("filter").value.toLowerCase().replace(/\s*([<>=!]+)\s*/g, "$1").split(/\s+/);
    const tests = words.filter(Boolean).map(test);
    shown = all.filter((member) => tests.every((passes) => passes(member)));
    fill(0);
  }

  function sort(header, { texts, values }) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of head.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const { compare } = new Intl.Collator("en", { numeric: true });
    const order = texts ? (a, b) => compare(texts[a], texts[b]) : (a, b) => a - b;
    // Members without a value go last in both directions.
    all.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * order(values[a], values[b]));
    filter();
  }

  add(head, "th", "curve");
  for (const column of columns) {
    const header = add(head, "th", "", column.texts ? "" : "number");
    add(header, "button", column.name).onclick = () => sort(header, column);
  }
  painters.push((frame) => {
    for (const { times, paths, path } of thumbnails) {
      path.setAttribute("d", paths[times.findLastIndex((time) => time <= data.times[frame])]);
    }
  });
  byId("filter").oninput = filter;
  byId("previous").onclick = () => fill(start - ROWS);
  byId("next").onclick = () => fill(start + ROWS);
  section.hidden = false;
  fill(0);
}

for (const id of ["warnings", "notes"]) for (const text of data[id] ?? []) add(byId(id), "li", text);
for (const id of ["shapes", "plots"]) for (const panel of data[id] ?? []) addPanel(byId(id), panel);
for (const id of ["facts", "case"]) {
  for (const [name, value] of data[id] ?? []) {
    add(byId(id).lastChild, "dt", name);
    add(byId(id).lastChild, "dd", value);
    byId(id).hidden = false;
  }
}
if (data.times.length) setUpClock();
if (data.table) setUpTable();
paint();
