// One expiry's smile, and the term structure.

const contractName = (strike, isPut) => `${brief(strike)} ${isPut ? "put" : "call"}`;

function drawSmile(expiry, width, height, { small = false, chosen = null, wide = false }) {
  const { curve, quotes, flags } = expiry;
  const strikes = wide ? extent(curve.strike) : expiry.focus;
  const isShown = (strike) => strike >= strikes[0] && strike <= strikes[1];
  const inView = (values) => values.filter((_, i) => isShown(curve.strike[i]));
  const shownFlags = flags.filter((flag) => flag.observed_vol != null && isShown(flag.strike));
  const moved = shownFlags.filter((flag) => flag.verdict === "rectified");

  // The scale follows the fit. Outliers may stretch it only so far; the rest are pinned to its edge.
  const [low, high] = extent(inView(curve.vol), 0.08);
  const reach = Math.max(high - low, 0.3 * high);
  const near = (vol) => vol != null && vol > low - 0.6 * reach && vol < high + 0.9 * reach;
  const believed = quotes.filter((quote) => isShown(quote.strike) && quote.bid != null);
  const others = [inView(curve.before), moved.map((flag) => flag.observed_vol), believed.map((quote) => quote.bid)];
  const vols = extent([low, high, ...others.flat().filter(near)], 0.04);
  vols[0] = Math.max(0, vols[0]);
  const plot = frame(width, height, strikes, vols, { small, label: `Smile of ${expiry.expiration}` });
  const { x, y } = plot;
  const size = small ? 2 : 3.5;
  const pinned = (vol) => Math.min(plot.floor - size - 1, Math.max(plot.top + size + 1, y(vol)));

  const edge = (sign) => curve.vol.map((vol, i) => at(x(curve.strike[i]), y(vol + sign * curve.band[i])));
  plot.add("band", `M${edge(1).concat(edge(-1).reverse()).join("L")}Z`);
  plot.add("forward", upright(x(expiry.forward), plot.top, plot.floor));
  plot.add("before", plot.line(curve.strike, curve.before));
  plot.add("fit", plot.line(curve.strike, curve.vol));

  const cap = small ? 0 : Math.min(3, width / believed.length / 3);
  const spreads = believed.filter((quote) => quote.ask !== quote.bid);
  const points = believed.filter((quote) => quote.ask === quote.bid);
  const bounds = quotes.filter((quote) => quote.bid == null && isShown(quote.strike));
  const top = (quote) => (quote.ask == null ? plot.top : y(quote.ask));
  plot.add("spread", spreads.map((quote) => upright(x(quote.strike), y(quote.bid), top(quote), cap)));
  plot.add("point", points.map((quote) => circle(x(quote.strike), y(quote.bid), size * 0.6)));
  plot.add("bound", bounds.map((quote) => chevron(x(quote.strike), y(quote.ask), size * 0.8)));

  const refused = shownFlags.filter((flag) => flag.verdict === "rejected");
  const placed = moved.filter((flag) => flag.rectified_vol != null);
  plot.add("refused", refused.map((flag) => cross(x(flag.strike), pinned(flag.observed_vol), size * 0.8)));
  plot.add("journey", placed.map((flag) => upright(x(flag.strike), pinned(flag.observed_vol), y(flag.rectified_vol))));
  plot.add("landed", placed.map((flag) => circle(x(flag.strike), y(flag.rectified_vol), size * 0.65)));
  plot.add("outlier", moved.map((flag) => circle(x(flag.strike), pinned(flag.observed_vol), size)));
  if (small) return plot.root;

  const chosenVol = chosen?.observed_vol ?? chosen?.rectified_vol;
  if (chosenVol != null) plot.add("chosen", circle(x(chosen.strike), pinned(chosenVol), 9));
  plot.root.append(svg("text", { x: x(expiry.forward) + 5, y: plot.floor - 6 }, `forward ${brief(expiry.forward)}`));
  const quoteTarget = (quote) => ({
    x: x(quote.strike),
    y: y(((quote.bid ?? quote.ask) + (quote.ask ?? quote.bid)) / 2),
    describe: () => [contractName(quote.strike, quote.is_put), `bid ${percent(quote.bid, 2)}, ask ${percent(quote.ask, 2)}`],
  });
  const flagTarget = (flag) => ({
    x: x(flag.strike),
    y: pinned(flag.observed_vol),
    describe: () => [
      `${contractName(flag.strike, flag.is_put)}: ${flag.verdict}, ${words(flag.reason)}`,
      `quoted ${money(flag.observed_price)} (${percent(flag.observed_vol, 2)})`,
      `surface ${money(flag.rectified_price)} (${percent(flag.rectified_vol, 2)})`,
      flag.miss != null && `${fixed(Math.abs(flag.miss), 1)} half-spreads away`,
    ],
  });
  hover(plot.root, [...believed, ...bounds].map(quoteTarget).concat(shownFlags.map(flagTarget)));
  return plot.root;
}

function drawTerms(expiries, width, height, { chosen, choose }) {
  const times = expiries.map((expiry) => Math.sqrt(expiry.years));
  const series = (name) => expiries.map((expiry) => expiry[name]);
  const range = extent(times, 0.04);
  const vols = extent(["atm", "put_25", "call_25"].flatMap(series), 0.08);
  const xTicks = tenorTicks(Math.max(0, range[0]), range[1], 0.07);
  const plot = frame(width, height, range, vols, { xTicks, label: "Term structure" });
  plot.add("forward", upright(plot.x(times[chosen]), plot.top, plot.floor));
  for (const [name, style] of [["atm_before", "before"], ["put_25", "put"], ["call_25", "call"], ["atm", "fit"]]) {
    plot.add(style, plot.line(times, series(name)));
  }
  const targets = expiries.map((expiry, index) => ({
    x: plot.x(times[index]),
    y: plot.y(expiry.atm),
    choose: () => choose(index),
    describe: () => [
      `${expiry.expiration} (${tenor(expiry.years)})`,
      `at the money ${percent(expiry.atm, 2)}, the day before ${percent(expiry.atm_before, 2)}`,
      `25-delta put ${percent(expiry.put_25, 2)}, call ${percent(expiry.call_25, 2)}`,
      `forward ${brief(expiry.forward)}, discount ${fixed(expiry.discount, 5)}`,
    ],
  }));
  plot.add("node", targets.map((target) => circle(target.x, target.y, expiries.length > 25 ? 1.8 : 2.8)));
  hover(plot.root, targets);
  return plot.root;
}
