// One chain's page.

const CAUSES = {
  no_quotes: "The underlying sent nothing on this trading day.",
  too_few_quotes: "Too few quotes passed screening.",
  no_forward: "There was neither a put-call pair nor a spot to take a forward from.",
  thin_market: "Most of the market that is usually quoted was missing.",
  too_many_outliers: "So much was rectified that the believed quotes may be the wrong ones.",
  arbitrage: "The closest fit held an arbitrage, so a stiffer one was used.",
  too_large: "The chain is past a stated limit.",
  timed_out: "The fit ran past its deadline.",
  fit_error: "The fit broke down.",
  split_feed: "The quotes were spread over partitions, so this is only a part of the chain.",
  before_close: "The quotes stop well before the close.",
  repeated_quotes: "All or much of the chain was the day before's quotes over again.",
  stopped_quotes: "Much of the chain stopped ticking while the market moved on.",
  lost_contracts: "Many of the expiries or strikes of the last fresh day were missing.",
  spot_mismatch: "Put-call parity contradicts the spot that came with the quotes.",
  unexplained_jump: "The spot or the volatility moved much further than the market had priced.",
  shifted_expiries: "Each expiry looks like the day before's previous one, as if their labels had slipped.",
  poor_fit: "Many quotes are off the surface, but by too little to tell which are wrong.",
  wrong_units: "The premiums cannot be in the units of the strikes.",
};

function chainHeader(chain, siblings, age) {
  const place = siblings.indexOf(chain);
  const step = (other, text) => other && html("a", { class: "step", href: link(other) }, text(other.date));
  const carried = age ? ` This is the surface of ${counted(age, "trading day")} before, rolled.` : "";
  const cause = chain.cause && (CAUSES[chain.cause] ?? words(chain.cause));
  return [
    html(
      "header",
      { class: "bar" },
      html("a", { class: "brand", href: "#", title: "All chains" }, "rectivol"),
      html("h1", {}, chain.underlying, " ", soft(chain.date)),
      pill(chain.status),
      html("a", { class: "step end", href: "#" }, "All chains"),
      step(siblings[place - 1], (date) => `← ${date}`),
      step(siblings[place + 1], (date) => `${date} →`),
    ),
    cause && html("div", { class: `card notice ${chain.status}` }, cause + carried),
  ];
}

function chainTiles(chain, detail) {
  const start = `${detail.warm_start ? "warm" : "cold"} start, ${counted(detail.steps, "step")}`;
  return tiles(
    tile(percent(chain.atm_vol), "30-day at-the-money vol"),
    tile(money(detail.spot), "spot"),
    tile(percent(rate(chain)), `rectified: ${whole(chain.rectified)} of ${whole(chain.fitted)}`),
    tile(whole(chain.rejected), "rejected before the fit"),
    tile(percent(chain.inside_spread), "priced inside bid-ask"),
    tile(whole(detail.violations), "arbitrages in the surface"),
    chain.roll_error != null &&
      tile(volPoints(chain.roll_error), `vol points from yesterday's roll; band held ${percent(chain.band_held, 0)}`),
    tile(detail.model, chain.fitted ? start : "not fitted"),
  );
}

function eventList(events) {
  const line = ({ days, implied_move, inferred }) => {
    const what = inferred ? "The term structure shows an event" : "An event is due";
    return html("p", { class: "soft event" }, `${what} from ${days[0]} to ${days[1]}: ±${percent(implied_move)}.`);
  };
  return events.map(line);
}

function flagTable(flags, onclick) {
  if (!flags.length) return card("flags", [html("h2", {}, "Flags"), soft("none: every quote was believed")]);
  const column = (title, name, format) => ({ title, order: (flag) => flag[name], show: (flag) => format(flag[name]) });
  const expiry = (flag) => [flag.expiration, soft(` ${flag.root}`)];
  const columns = [
    { title: "Expiry", text: true, order: (flag) => flag.expiration, show: expiry },
    { title: "Contract", order: (flag) => flag.strike, show: (flag) => contractName(flag.strike, flag.is_put) },
    { title: "Verdict", text: true, order: (flag) => flag.verdict, show: (flag) => pill(flag.verdict) },
    { ...column("Reason", "reason", words), text: true },
    column("Bid", "bid", money),
    column("Ask", "ask", money),
    column("Quoted", "observed_price", money),
    column("Surface", "rectified_price", money),
    column("Quoted vol", "observed_vol", percent),
    column("Surface vol", "rectified_vol", percent),
    column("Miss, half-spreads", "miss", (miss) => fixed(miss, 1)),
  ];
  const [isMoved, size] = [(flag) => flag.verdict === "rectified", (flag) => Math.abs(flag.miss ?? 0)];
  const worstFirst = flags.slice().sort((a, b) => isMoved(b) - isMoved(a) || size(b) - size(a));
  const having = (reason) => worstFirst.filter((flag) => flag.reason === reason);
  const reasons = [...new Set(worstFirst.map((flag) => flag.reason))].map((reason) => [words(reason), having(reason)]);
  const options = [["all", worstFirst], ...reasons].map(([label, rows]) => [`${label} ${whole(rows.length)}`, rows]);
  const holder = html("div");
  const buttons = choices(options, (rows) => holder.replaceChildren(table(columns, rows, { page: 15, onclick })));
  return card("flags", [html("h2", {}, "Flags"), buttons], holder);
}

function chainPage(chain, siblings, detail, state) {
  const header = chainHeader(chain, siblings, detail?.age);
  if (!detail) return [header, tooMany("To keep the file small, this chain is not drawn.")];
  const flags = rowsOf(detail.flags);
  const expiries = detail.expiries.map((expiry, index) => {
    const own = flags.filter((flag) => flag.expiry === index);
    const rectified = own.filter((flag) => flag.verdict === "rectified").length;
    return { ...expiry, quotes: rowsOf(expiry.quotes), flags: own, rectified };
  });
  if (!expiries.length) return [header, chainTiles(chain, detail), flagTable(flags, () => {})];

  // The page opens on the expiry with the most outliers, and of equals on the one nearest three months.
  const interest = (expiry) => expiry.rectified - Math.abs(Math.log(expiry.years * 4)) / 100;
  const usual = expiries.reduce((best, expiry) => (interest(expiry) > interest(best) ? expiry : best));
  let index = expiries.indexOf(expiries.find((expiry) => expiry.expiration === state.expiration) ?? usual);
  let flag = null;
  const manyRoots = new Set(expiries.map((expiry) => expiry.root)).size > 1;
  const title = (expiry) => `${expiry.expiration}${manyRoots ? ` ${expiry.root}` : ""}`;

  const smile = sized(392, (...size) => drawSmile(expiries[index], ...size, { chosen: flag, wide: wide.checked }));
  const residuals = sized(124, (...size) => drawResiduals(expiries[index], ...size, { wide: wide.checked }));
  const terms = sized(180, (...size) => drawTerms(expiries, ...size, { chosen: index, choose }));
  const wide = html("input", { type: "checkbox", onchange: () => choose(index) });
  const options = expiries.map((expiry) => html("option", {}, `${title(expiry)} · ${tenor(expiry.years)}`));
  const menu = html("select", { "aria-label": "Expiry", onchange: () => choose(menu.selectedIndex) }, options);
  const facts = soft();
  const thumbnails = expiries.map((expiry, own) => {
    const count = expiry.rectified > 0 && html("span", { class: "count end", title: "rectified" }, expiry.rectified);
    const heading = html("div", { class: "bar" }, html("b", {}, expiry.expiration), soft(tenor(expiry.years)), count);
    const picture = sized(expiries.length > 20 ? 90 : 120, (...size) => drawSmile(expiry, ...size, { small: true }));
    return html("button", { title: title(expiry), onclick: () => reveal(own) }, heading, picture);
  });

  function choose(next, chosenFlag = null) {
    [index, flag] = [Math.min(expiries.length - 1, Math.max(0, next)), chosenFlag];
    const expiry = expiries[index];
    if (flag && (flag.strike < expiry.focus[0] || flag.strike > expiry.focus[1])) wide.checked = true;
    menu.selectedIndex = index;
    facts.textContent = `${percent(expiry.atm)} at the money, ${whole(expiry.rectified)} rectified`;
    thumbnails.forEach((button, own) => button.setAttribute("aria-pressed", own === index));
    if (smile.isConnected) state.expiration = expiry.expiration;
    for (const plot of [smile, residuals, terms]) plot.redraw();
  }
  function reveal(next, chosenFlag) {
    choose(next, chosenFlag);
    document.getElementById("smile").scrollIntoView({ block: "nearest" });
  }
  choose(index);
  state.onArrow = (by) => choose(index + by);

  const has = (test) => expiries.some((expiry) => expiry.quotes.some(test));
  const before = detail.before && ["before", `fit of ${detail.before}`];
  const smileKey = legend(
    has((quote) => quote.bid != null && quote.bid !== quote.ask) && ["spread", "bid to ask"],
    has((quote) => quote.bid === quote.ask) && ["point", "price"],
    has((quote) => quote.bid == null) && ["bound", "ask, no bid"],
    ["fit", "fit"],
    ["band", "90% band"],
    before,
    ["outlier", "rectified"],
    ["outlier beyond", "off the scale"],
    flags.some((flag) => flag.verdict === "rejected" && flag.observed_vol != null) && ["refused", "rejected"],
  );
  const dayBefore = before && ["before", "day before"];
  const termKey = legend(["fit", "at the money"], ["put", "25Δ put"], ["call", "25Δ call"], dayBefore);
  const surface = detail.mesh && sized(290, (...size) => drawSurface(detail.mesh, ...size, state.view));
  const controls = [html("h2", {}, "Smile"), menu, facts, html("label", { class: "end soft" }, wide, " far wings")];
  const gallery = html("div", { class: expiries.length > 20 ? "smiles many" : "smiles" }, thumbnails);
  return [
    header,
    chainTiles(chain, detail),
    html(
      "div",
      { class: "split" },
      card("smile", controls, smile, smileKey, html("h3", {}, "Quotes less the fit, in vol points"), residuals),
      html(
        "div",
        { class: "stack" },
        card("surface", [html("h2", {}, "Surface"), soft("by deviations from the forward; drag to turn")], surface),
        card("terms", html("h2", {}, "Term structure"), terms, termKey, eventList(detail.events)),
      ),
    ),
    card("smiles", [html("h2", {}, "Every expiry"), soft("click one, or use ← and →")], gallery),
    flagTable(flags, (flag) => flag.expiry != null && reveal(flag.expiry, flag)),
  ];
}
