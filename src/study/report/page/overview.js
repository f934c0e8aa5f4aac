// The first page: every name and day, worst first.

const HEAT_NAMES = 20;
const HEAT_DAYS = 90;

const rate = (chain) => (chain.fitted ? chain.rectified / chain.fitted : null);
const link = (chain) => `#${encodeURIComponent(chain.underlying)}/${chain.date}`;
const heat = (share) => `color-mix(in srgb, var(--moved) ${Math.min(85, 130 * Math.sqrt(share ?? 0))}%, var(--grid))`;

const tooMany = (what) => html("p", { class: "card notice" }, what, " Narrow it with --underlying, --from or --to.");

function heatMap(chains) {
  const allNames = [...new Set(chains.map((chain) => chain.underlying))];
  const names = allNames.slice(0, HEAT_NAMES);
  const shown = chains.filter((chain) => names.includes(chain.underlying));
  const allDays = [...new Set(shown.map((chain) => chain.date))].sort();
  const days = allDays.slice(-HEAT_DAYS);
  const found = new Map(shown.map((chain) => [link(chain), chain]));
  const isRoomy = days.length <= 18;
  const cell = (underlying, date) => {
    const chain = found.get(link({ underlying, date }));
    if (!chain) return html("span");
    const text = chain.status === "fresh" ? percent(rate(chain)) : chain.status;
    const lines = [`${underlying}, ${date}: ${chain.status}`, `${percent(rate(chain))} rectified`];
    const style = `background:${heat(chain.status === "fresh" ? rate(chain) : 0)}`;
    const attributes = { href: link(chain), class: chain.status, style, "aria-label": lines.join(", ") };
    const [onpointermove, onpointerleave] = [lines, null].map((lines) => (event) => showTip(event, lines));
    return html("a", { ...attributes, onpointermove, onpointerleave }, isRoomy && text);
  };
  const every = days.length <= 14 ? 1 : Math.ceil(days.length / 12);
  const dayLabel = (day, i) => {
    const isLabelled = i % every === 0 && i + every <= days.length;
    return html("span", { class: "day", style: every === 1 ? "text-align:center" : null }, isLabelled && day);
  };
  const columns = `max-content repeat(${days.length},minmax(${isRoomy ? 62 : 8}px,1fr))`;
  const grid = html(
    "div",
    { class: "heat", style: `grid-template-columns:${columns}` },
    html("span"),
    days.map(dayLabel),
    names.map((name) => [html("span", { class: "name" }, name), ...days.map((day) => cell(name, day))]),
  );
  const cuts = [
    allNames.length > names.length && `the worst ${names.length} of ${whole(allNames.length)} names`,
    allDays.length > days.length && `the last ${days.length} days`,
  ];
  const note = cuts.filter(Boolean).join(", ") || "rectified quotes over quotes that entered the fit";
  const outlined = [...new Set(shown.map((chain) => chain.status))].filter((status) => !isRoomy && status !== "fresh");
  const heading = [html("h2", {}, "Outlier rate by name and day"), soft(note), ...outlined.map(pill)];
  return card("heat", heading, html("div", { class: "scroll" }, grid));
}

function chainTable(chains) {
  const most = chains.reduce((most, chain) => Math.max(most, rate(chain) ?? 0), 0.05);
  const filling = (chain) => html("i", { style: `width:${(100 * rate(chain)) / most}%` });
  const meter = (chain) => html("span", { class: "meter" }, filling(chain));
  const number = (title, name) => ({ title, order: (chain) => chain[name], show: (chain) => whole(chain[name]) });
  const share = (title, name) => ({ title, order: (chain) => chain[name], show: (chain) => percent(chain[name]) });
  const name = (chain) => html("a", { href: link(chain) }, html("b", {}, chain.underlying));
  const status = (chain) => [pill(chain.status), chain.cause && soft(` ${words(chain.cause)}`)];
  const columns = [
    { title: "Underlying", text: true, order: (chain) => chain.underlying, show: name },
    { title: "Date", text: true, order: (chain) => chain.date },
    { title: "Status", text: true, order: (chain) => chain.status, show: status },
    { title: "Outlier rate", order: rate, show: (chain) => [percent(rate(chain)), meter(chain)] },
    number("Quotes", "quotes"),
    number("Rectified", "rectified"),
    number("Rejected", "rejected"),
    share("Inside bid-ask", "inside_spread"),
    share("30-day vol", "atm_vol"),
    { title: "Roll error", order: (chain) => chain.roll_error, show: (chain) => volPoints(chain.roll_error) },
    share("Band held", "band_held"),
  ];
  const list = table(columns, chains, { page: 50, onclick: (chain) => (location.hash = link(chain)) });
  return card("chains", [html("h2", {}, "Chains"), soft("worst first")], list);
}

function overviewPage({ chains, left_out }, state) {
  const sum = (name) => total(chains, (chain) => chain[name]);
  const having = (status) => chains.filter((chain) => chain.status === status).length;
  const days = [...new Set(chains.map((chain) => chain.date))].sort();
  const names = new Set(chains.map((chain) => chain.underlying));
  const unwell = ["degraded", "carried", "failed"].filter(having).map((status) => `${whole(having(status))} ${status}`);
  const scored = chains.filter((chain) => chain.roll_error != null);
  const meanScore = (name) => total(scored, (chain) => chain[name]) / scored.length;
  const lists = html("div", { class: "stack" });
  const fill = () => {
    const terms = state.search.toLowerCase().split(/\s+/);
    const text = (chain) => `${chain.underlying} ${chain.date} ${chain.status}`.toLowerCase();
    const kept = chains.filter((chain) => terms.every((term) => text(chain).includes(term)));
    lists.replaceChildren(...(kept.length ? [heatMap(kept), chainTable(kept)] : [soft("No chain matches.")]));
  };
  const oninput = (event) => {
    state.search = event.target.value;
    fill();
  };
  fill();
  const placeholder = "Name, date or status";
  const search = { class: "end", type: "search", placeholder, "aria-label": placeholder, value: state.search, oninput };
  return [
    html(
      "header",
      { class: "bar" },
      html("h1", {}, "rectivol ", soft("report")),
      soft(days.length > 1 ? `${days[0]} to ${days.at(-1)}` : days[0]),
      html("input", search),
    ),
    tiles(
      tile(whole(chains.length), `chains: ${counted(names.size, "name")}, ${counted(days.length, "day")}`),
      tile(whole(having("fresh")), unwell.length ? `fresh; ${unwell.join(", ")}` : "fresh"),
      tile(whole(sum("quotes")), "quotes"),
      tile(percent(sum("rectified") / Math.max(1, sum("fitted")), 2), `rectified: ${whole(sum("rectified"))}`),
      tile(whole(sum("rejected")), "rejected before the fit"),
      scored.length > 0 && tile(volPoints(meanScore("roll_error")), "vol points from yesterday's roll"),
      scored.length > 0 && tile(percent(meanScore("band_held"), 0), "held by the rolled band"),
    ),
    left_out > 0 && tooMany(`${counted(left_out, "better chain")} left out.`),
    lists,
  ];
}
