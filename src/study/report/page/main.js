// Routing. A chain's data stays compressed until its page is opened.

const report = JSON.parse(document.getElementById("overview").textContent);
const state = { search: "", expiration: null, view: { turn: -0.62, tilt: 0.36 }, onArrow: null };

async function detailOf(index) {
  const packed = document.getElementById(`chain-${index}`)?.textContent;
  if (!packed) return null;
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

async function route() {
  const hash = location.hash;
  const index = report.chains.findIndex((chain) => link(chain) === hash);
  const chain = report.chains[index];
  const detail = chain && (await detailOf(index));
  if (hash !== location.hash) return;
  const siblings = report.chains.filter((other) => other.underlying === chain?.underlying);
  siblings.sort((a, b) => a.date.localeCompare(b.date));
  state.onArrow = null;
  const page = chain ? chainPage(chain, siblings, detail, state) : overviewPage(report, state);
  document.querySelector("main").replaceWith(html("main", { "data-page": chain ? hash : "#" }, page));
  document.title = chain ? `${chain.underlying} ${chain.date} · rectivol` : "rectivol report";
  showTip(null, null);
  scrollTo(0, 0);
}

addEventListener("hashchange", route);
addEventListener("keydown", (event) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (by && !event.altKey && !event.metaKey && event.target.tagName !== "SELECT") state.onArrow?.(by);
});
route();
