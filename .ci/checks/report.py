"""Uses each folder's report in a browser, as a reader would, and compares it with the folder's tables.

python .ci/checks/report.py DIR... [--pictures FOLDER]
"""

import argparse
import time
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from browser import Browser

STATUSES = ["fresh", "degraded", "carried", "failed"]
# Resolves once the page of a hash is in place and its plots have had a frame to draw in.
SHOW = """(hash) => new Promise((resolve, reject) => {
  location.hash = hash;
  setTimeout(() => reject(new Error(`${hash} was not drawn`)), 30000);
  const poll = () => requestAnimationFrame(
    document.querySelector("main").dataset.page === hash ? () => requestAnimationFrame(resolve) : poll);
  poll();
})"""


def texts(browser: Browser, selector: str) -> list[str]:
    return list(browser.evaluate(f"[...document.querySelectorAll({selector!r})].map((found) => found.textContent)"))


def marks(browser: Browser, selector: str) -> int:
    """The number of separate marks in the paths that match."""
    paths = f"[...document.querySelectorAll({selector!r})]"
    return int(browser.evaluate(f"{paths}.map((path) => path.getAttribute('d')).join('').split('M').length - 1"))


def show(browser: Browser, page: str) -> float:
    started = time.perf_counter()
    browser.evaluate(f"({SHOW})({page!r})")
    seconds = time.perf_counter() - started
    assert not browser.evaluate(r"/\bNaN\b|undefined|Infinity|\bnull\b/.test(document.querySelector('main').outerHTML)")
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{page} is wider than the window"
    return seconds


def check_overview(browser: Browser, chains: pd.DataFrame) -> None:
    assert texts(browser, "#chains td:nth-child(1)") == list(chains.underlying[:50])
    assert texts(browser, "#chains td:nth-child(3) .status") == list(chains.status[:50])
    assert texts(browser, "#heat .name")[0] == chains.underlying.iloc[0]
    errors = ["\N{EN DASH}" if pd.isna(error) else f"{100 * error:.2f}" for error in chains.roll_error[:50]]
    assert texts(browser, "#chains td:nth-child(10)") == errors
    last = chains.iloc[-1]
    search = "document.querySelector('input')"
    for text in [f"{last.underlying} {last.quote_date}", ""]:
        browser.evaluate(f"{search}.value = {text!r}; {search}.dispatchEvent(new Event('input'))")
        assert not text or set(texts(browser, "#chains td:nth-child(2)")) == {str(last.quote_date)}


def check_chain(browser: Browser, chain: pd.Series, surface: pd.DataFrame, flags: pd.DataFrame) -> None:
    assert texts(browser, "h1") == [f"{chain.underlying} {chain.quote_date}"]
    reasons = {f"{reason.replace('_', ' ')} {count:,}" for reason, count in flags.reason.value_counts().items()}
    assert set(texts(browser, "#flags .bar button")[1:]) == reasons
    if chain.status == "failed":
        assert texts(browser, ".notice")
        return
    assert len(texts(browser, "#terms .event")) == len(surface.events.iloc[0])
    assert marks(browser, "#smiles path.fit") == surface.years.nunique()
    assert marks(browser, "#smiles path.band") == marks(browser, "#terms path.node") == surface.years.nunique()
    assert marks(browser, "#smiles path.spread, #smiles path.point") > 0 or chain.fitted == 0
    assert marks(browser, "#smiles path.before") > 0 or not surface.warm_start.iloc[0]
    pixels = "((canvas) => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data)"
    assert browser.evaluate(f"{pixels}(document.querySelector('canvas')).filter(Boolean).length") > 10_000

    rectified = flags[flags.verdict == "rectified"]
    assert sum(map(int, texts(browser, "#smiles .count"))) == len(rectified)
    if len(rectified):
        worst = rectified.loc[rectified.miss.abs().idxmax()]
        browser.evaluate("document.querySelector('#flags tbody tr').click()")
        assert texts(browser, "#smile option:checked")[0].startswith(str(worst.expiration))
        assert marks(browser, "#smile .plot path.chosen") == 1
        browser.evaluate("document.querySelector('#smile input:not(:checked)')?.click()")
        # Once on the smile, and once among its residuals.
        in_expiry = int(texts(browser, "#smiles [aria-pressed=true] .count")[0])
        assert marks(browser, "#smile .plot path.journey") == 2 * in_expiry


def check(browser: Browser, folder: Path, pictures: Path | None) -> None:
    chains, surfaces, flags = (pd.read_feather(folder / f"{name}.arrow") for name in ["chains", "surfaces", "flags"])
    chains["severity"] = chains.status.map(STATUSES.index)
    order = {"severity": False, "rectified_fraction": False, "underlying": True, "quote_date": False}
    chains = chains.sort_values(list(order), ascending=list(order.values()))
    started = time.perf_counter()
    browser.open(folder / "report.html")
    show(browser, "#")
    opened = time.perf_counter() - started
    check_overview(browser, chains)
    if pictures:
        browser.screenshot(pictures / f"{folder.name}-overview.png")

    slowest = 0.0
    # The worst chain of each status, and the largest.
    for row in dict.fromkeys([*chains.drop_duplicates("status").index, chains.quotes.idxmax()]):
        chain = chains.loc[row]
        own = [
            table[(table.underlying == chain.underlying) & (table.quote_date == chain.quote_date)]
            for table in [surfaces, flags]
        ]
        name = quote(chain.underlying, safe="!'()*")
        slowest = max(slowest, show(browser, f"#{name}/{chain.quote_date}"))
        if pictures:
            browser.screenshot(pictures / f"{folder.name}-{chain.status}-{row}.png", whole_page=True)
        check_chain(browser, chain, *own)
    assert not browser.problems, browser.problems
    size = (folder / "report.html").stat().st_size / 1e6
    print(f"{folder.name}: {len(chains)} chains, {size:.1f} MB, opens in {opened:.2f} s, a chain in {slowest:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--pictures", type=Path, help="save screenshots here")
    args = parser.parse_args()
    with Browser() as browser:
        for folder in args.folders:
            check(browser, folder, args.pictures)


if __name__ == "__main__":
    main()
