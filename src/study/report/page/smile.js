// One expiry's smile, and the term structure.

const contractName = (strike, isPut) => `${brief(strike)} ${isPut ? "put" : "call"}`;

/** A flag's volatility for drawing. A price that has none lies off the scale, on the side that it missed by. */
const flagVol = (flag) => flag.observed_vol ?? (flag.verdict === "rectified" ? Math.sign(flag.miss ?? 1) * 1e3 : null);

/** What lies within the strikes on show. */
function inView({ curve, quotes, flags, focus }, wide) {
  const strikes = wide ? extent(curve.strike) : focus;
  const isShown = ({ strike }) => strike >= strikes[0] && strike <= strikes[1];
  const shownFlags = flags.filter((flag) => flagVol(flag) != null && isShown(flag));
  return {
    strikes,
    curve: rowsOf(curve).filter(isShown),
    believed: quotes.filter((quote) => quote.bid != null && isShown(quote)),
    bounds: quotes.filter((quote) => quote.bid == null && isShown(quote)),
    moved: shownFlags.filter((flag) => flag.verdict === "rectified"),
    refused: shownFlags.filter((flag) => flag.verdict === "rejected"),
  };
}

/** Draws every mark, each lowered by `base(fit)`, with outliers kept inside the frame. */
function addMarks(plot, { curve, forward }, view, { size, cap, base = () => 0 }) {
  const x = (item) => plot.x(item.strike);
  const y = (vol, fit) => plot.y(vol - base(fit));
  const [highest, lowest] = [plot.top + size + 1, plot.floor - size - 1];
  const place = (flag) => Math.min(lowest, Math.max(highest, y(flagVol(flag), flag.rectified_vol)));
  const lowered = (vols) => vols.map((vol, i) => (vol == null ? null : vol - base(curve.vol[i])));
  const edge = (sign) => curve.vol.map((vol, i) => at(plot.x(curve.strike[i]), y(vol + sign * curve.band[i], vol)));
  plot.add("band", `M${edge(1).concat(edge(-1).reverse()).join("L")}Z`);
  plot.add("forward", upright(plot.x(forward), plot.top, plot.floor));
  plot.add("before", plot.line(curve.strike, lowered(curve.before)));
  plot.add("fit", plot.line(curve.strike, lowered(curve.vol)));

  const spreads = view.believed.filter((quote) => quote.ask !== quote.bid);
  const points = view.believed.filter((quote) => quote.ask === quote.bid);
  const top = (quote) => (quote.ask == null ? plot.top : y(quote.ask, quote.fit));
  plot.add("spread", spreads.map((quote) => upright(x(quote), y(quote.bid, quote.fit), top(quote), cap)));
  plot.add("point", points.map((quote) => circle(x(quote), y(quote.bid, quote.fit), size * 0.6)));
  plot.add("bound", view.bounds.map((quote) => chevron(x(quote), y(quote.ask, quote.fit), size * 0.8)));

  const placed = view.moved.filter((flag) => flag.rectified_vol != null);
  const landing = (flag) => y(flag.rectified_vol, flag.rectified_vol);
  plot.add("refused", view.refused.map((flag) => cross(x(flag), place(flag), size * 0.8)));
  plot.add("journey", placed.map((flag) => upright(x(flag), place(flag), landing(flag))));
  plot.add("landed", placed.map((flag) => circle(x(flag), landing(flag), size * 0.65)));
  const beyond = (flag) => Math.sign(y(flagVol(flag), flag.rectified_vol) - place(flag));
  const outlier = (flag) => (beyond(flag) ? arrowhead : circle)(x(flag), place(flag), size, beyond(flag));
  plot.add("outlier", view.moved.map(outlier));

  const quoteTarget = (quote) => ({
    x: x(quote),
    y: y(((quote.bid ?? quote.ask) + (quote.ask ?? quote.bid)) / 2, quote.fit),
    describe: () => describeQuote(quote),
  });
  const flagTarget = (flag) => ({ x: x(flag), y: place(flag), describe: () => describeFlag(flag) });
  const targets = () => [
    ...view.believed.concat(view.bounds).map(quoteTarget),
    ...view.moved.concat(view.refused).map(flagTarget),
  ];
  return { place, targets };
}

const describeQuote = (quote) => [
  contractName(quote.strike, quote.is_put),
  `bid ${percent(quote.bid, 2)}, ask ${percent(quote.ask, 2)}, fit ${percent(quote.fit, 2)}`,
];

const describeFlag = (flag) => [
  `${contractName(flag.strike, flag.is_put)}: ${flag.verdict}, ${words(flag.reason)}`,
  `quoted ${money(flag.observed_price)} (${percent(flag.observed_vol, 2)})`,
  `surface ${money(flag.rectified_price)} (${percent(flag.rectified_vol, 2)})`,
  flag.miss != null && `${fixed(Math.abs(flag.miss), 1)} half-spreads away`,
];

const capWidth = (width, view) => Math.min(3, width / view.believed.length / 4);

function drawSmile(expiry, width, height, { small = false, chosen = null, wide = false }) {
  const view = inView(expiry, wide);
  // The scale follows the fit, and outliers may stretch it only so far.
  const [low, high] = extent(view.curve.map((point) => point.vol), 0.06);
  const reach = Math.max(high - low, 0.3 * high);
  const isNear = (vol) => vol != null && vol > low - 0.7 * reach && vol < high + 0.9 * reach;
  const quoted = [...view.moved.map(flagVol), ...view.believed.map((quote) => quote.bid)];
  const vols = extent([low, high, ...view.curve.map((point) => point.before).concat(quoted).filter(isNear)], 0.04);
  const label = `Smile of ${expiry.expiration}`;
  const plot = frame(width, height, view.strikes, [Math.max(0, vols[0]), vols[1]], { small, label });
  const marks = addMarks(plot, expiry, view, small ? { size: 2, cap: 0 } : { size: 3.5, cap: capWidth(width, view) });
  if (small) return plot.root;
  if (chosen && flagVol(chosen) != null) plot.add("chosen", circle(plot.x(chosen.strike), marks.place(chosen), 9));
  const caption = `forward ${brief(expiry.forward)}`;
  plot.root.append(svg("text", { x: plot.x(expiry.forward) + 5, y: plot.top + 24 }, caption));
  hover(plot.root, marks.targets());
  return plot.root;
}

/** The same marks less the fit, on a scale at which a liquid market's spreads can be seen. */
function drawResiduals(expiry, width, height, { wide }) {
  const view = { ...inView(expiry, wide), refused: [] };
  const gap = (quote) => Math.max(Math.abs(quote.bid - quote.fit), Math.abs((quote.ask ?? quote.bid) - quote.fit));
  const gaps = view.believed.map(gap).sort((a, b) => a - b);
  const reach = 1.6 * Math.max(1e-4, gaps[Math.floor(0.8 * gaps.length)] ?? 0.01);
  const yText = (vol) => `${vol > 0 ? "+" : ""}${brief(100 * vol)}`;
  const plot = frame(width, height, view.strikes, [-reach, reach], { label: "Quotes less the fit", yText });
  const today = { ...expiry, curve: { ...expiry.curve, before: [] } };
  const marks = addMarks(plot, today, view, { size: 2.5, cap: capWidth(width, view), base: (fit) => fit });
  hover(plot.root, marks.targets());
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
