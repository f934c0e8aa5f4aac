// Building elements and formatting values. Text only ever enters the page as text nodes.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child != null && child !== false));
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const NONE = "–";
const whole = (value) => value.toLocaleString("en-US");
const fixed = (value, places) => (value == null ? NONE : value.toFixed(places));
const percent = (value, places = 1) => (value == null ? NONE : `${(100 * value).toFixed(places)}%`);
const volPoints = (value) => (value == null ? NONE : (100 * value).toFixed(2));
const brief = (value) => (value == null ? NONE : String(Number(value.toPrecision(6))));
const briefPercent = (value) => `${brief(100 * value)}%`;
const money = (value) => (value == null ? NONE : Math.abs(value) >= 1e9 ? value.toExponential(2) : value.toFixed(2));
const words = (name) => name.replaceAll("_", " ");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const total = (list, value) => list.reduce((sum, item) => sum + value(item), 0);

function tenor(years) {
  const days = years * 365;
  if (days < 1) return `${Math.max(1, Math.round(days * 24))}h`;
  return days < 360 ? `${Math.round(days)}d` : `${Number(years.toFixed(1))}y`;
}

const pill = (name) => html("span", { class: `status ${name}` }, name);
const soft = (...text) => html("span", { class: "soft" }, text);
const tile = (value, label) => html("div", { class: "tile" }, html("b", {}, value), html("span", {}, label));
const tiles = (...children) => html("section", { class: "card tiles" }, children);
const card = (id, heading, ...body) =>
  html("section", { class: "card", id }, html("div", { class: "bar" }, heading), body);

function showTip(event, lines) {
  const tip = document.getElementById("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.filter(Boolean).join("\n");
  const fits = event.clientX + tip.offsetWidth + 30 < innerWidth;
  tip.style.left = `${fits ? event.clientX + 14 : event.clientX - tip.offsetWidth - 14}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 8)}px`;
}

/** A sortable table that shows a page of rows at a time. A column is {title, show, order, text}. */
function table(columns, rows, { page, onclick }) {
  const holder = html("div");
  let [shown, sorted, sortedBy, direction] = [page, rows, null, 1];
  const sort = (column) => {
    direction = column === sortedBy ? -direction : column.text ? 1 : -1;
    sortedBy = column;
    const key = (row) => column.order(row) ?? -Infinity;
    sorted = rows.slice().sort((a, b) => direction * ((key(a) > key(b)) - (key(a) < key(b))));
    draw();
  };
  const align = (column) => (column.text ? "text" : null);
  const head = (column) => {
    const order = column !== sortedBy ? null : direction > 0 ? "ascending" : "descending";
    const button = html("button", { onclick: () => sort(column) }, column.title);
    return html("th", { class: align(column), "aria-sort": order }, button);
  };
  const line = (row) => {
    const cells = columns.map((column) => html("td", { class: align(column) }, (column.show ?? column.order)(row)));
    return html("tr", { class: "link", onclick: () => onclick(row) }, cells);
  };
  const more = () => {
    shown += 200;
    draw();
  };
  function draw() {
    const body = html("tbody", {}, sorted.slice(0, shown).map(line));
    const grid = html("table", {}, html("thead", {}, html("tr", {}, columns.map(head))), body);
    holder.replaceChildren(html("div", { class: "scroll" }, grid));
    const left = rows.length - shown;
    if (left > 0) holder.append(html("button", { class: "more", onclick: more }, `Show more (${whole(left)} left)`));
  }
  draw();
  return holder;
}

/** Buttons of which one is pressed. Each choice is [label, value]. */
function choices(options, onchange) {
  const press = (index) => {
    buttons.forEach((button, other) => button.setAttribute("aria-pressed", other === index));
    onchange(options[index][1]);
  };
  const buttons = options.map(([label], index) => html("button", { onclick: () => press(index) }, label));
  press(0);
  return buttons;
}

/** Columns of equal length as a list of rows. */
function rowsOf(columns) {
  const names = Object.keys(columns);
  return (columns[names[0]] ?? []).map((_, i) => Object.fromEntries(names.map((name) => [name, columns[name][i]])));
}
