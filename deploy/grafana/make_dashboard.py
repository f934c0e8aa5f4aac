#!/usr/bin/env python3
"""Prints dashboard.json. Change this file, not that one."""

import json
from collections.abc import Iterator
from typing import Any

Panel = dict[str, Any]

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
GRID_WIDTH = 24
DAY = 86_400


def series(metric: str, *matchers: str) -> str:
    return f"rectivol_{metric}{{" + ", ".join(['namespace=~"$namespace"', *matchers]) + "}"


def named(metric: str, *matchers: str, by: str = "underlying", merge: str = "max") -> str:
    """A gauge of the chosen underlyings. While a partition moves, two replicas may both show it."""
    chosen = series(metric, 'underlying=~"$underlying"', *matchers)
    return f"{merge} by ({by}) ({chosen})"


def counted(metric: str, *matchers: str, by: str = "", window: str = "1d") -> str:
    """A counter's rise. `increase` misses what a new replica did before its first scrape, so that is added."""
    counter = series(metric, *matchers)
    first = f"min_over_time({counter}[{window}]) unless last_over_time({counter}[1d] offset {window})"
    return f'sum by ({by}) (increase({counter}[{window}]) or label_replace({first}, "part", "first", "", ""))'


def worst(query: str, count: int = 15) -> str:
    return f"sort_desc(topk({count}, {query}))"


def history_of_worst(metric: str) -> str:
    at_end = named(metric).removesuffix(")") + " @ end())"
    return f"{named(metric)} and topk(10, {at_end})"


def quantiles(histogram: str) -> dict[str, str]:
    buckets = counted(f"{histogram}_bucket", by="le")
    shares = {"median": 0.5, "95%": 0.95, "99%": 0.99}
    return {legend: f"histogram_quantile({share}, {buckets})" for legend, share in shares.items()}


def panel(kind: str, title: str, about: str, queries: dict[str, str], width: int, height: int, **field: Any) -> Panel:
    """`queries` are keyed by their legends."""
    is_instant = kind != "timeseries"
    targets = [
        {
            "refId": chr(ord("A") + n),
            "expr": query,
            "legendFormat": legend,
            "instant": is_instant,
            "range": not is_instant,
        }
        for n, (legend, query) in enumerate(queries.items())
    ]
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "gridPos": {"h": height, "w": width},
        "fieldConfig": {"defaults": {"unit": "short", "min": 0, **field}, "overrides": []},
        "targets": targets,
    }


def coloured(levels: tuple[float, ...]) -> dict[str, Any]:
    """Green, then orange and red from the levels given."""
    colours = zip(["green", "orange", "red"], [None, *levels], strict=False)
    steps = [{"color": colour, "value": level} for colour, level in colours]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": steps}}


LAST = {"reduceOptions": {"calcs": ["lastNotNull"], "values": False}}


def stat(title: str, about: str, query: str, *levels: float, unit: str = "short") -> Panel:
    options = {**LAST, "graphMode": "none"}
    return panel("stat", title, about, {"": query}, 6, 4, unit=unit, **coloured(levels)) | {"options": options}


def bars(title: str, about: str, labels: str, query: str, *levels: float, unit: str = "short", width: int = 6) -> Panel:
    legend = " ".join(f"{{{{{label}}}}}" for label in labels.split())
    shown = " ".join(f"${{__field.labels.{label}}}" for label in labels.split())
    drawn = panel("bargauge", title, about, {legend: query}, width, 9, unit=unit, displayName=shown, **coloured(levels))
    return drawn | {"options": {**LAST, "orientation": "horizontal", "displayMode": "basic"}}


def lines(title: str, about: str, queries: dict[str, str], unit: str = "short", width: int = 8) -> Panel:
    style = {"drawStyle": "line", "lineInterpolation": "stepAfter", "showPoints": "auto"}
    legend = {"displayMode": "list", "placement": "bottom", "showLegend": True}
    options = {"legend": legend, "tooltip": {"mode": "multi", "sort": "desc"}}
    return panel("timeseries", title, about, queries, width, 9, unit=unit, custom=style) | {"options": options}


def daily(title: str, about: str, queries: dict[str, str], unit: str = "short", width: int = 8) -> Panel:
    drawn = lines(title, f"{about} Each bar is the day that ends at its time. All underlyings.", queries, unit, width)
    style = {"drawStyle": "bars", "fillOpacity": 80, "barAlignment": -1, "stacking": {"mode": "normal"}}
    drawn["fieldConfig"]["defaults"]["custom"] = style
    return drawn | {"interval": "1d"}


def outliers() -> Iterator[Panel]:
    rectified, rejected, quotes = map(named, ["rectified_fraction", "rejected_fraction", "chain_quotes"])
    fitted = f"{quotes} * (1 - {rejected})"
    about = "Rectified quotes over quotes that entered the fit, in the latest chains."
    yield stat("Rectified", about, f"sum({rectified} * {fitted}) / sum({fitted})", 0.05, 0.15, unit="percentunit")
    about = "Quotes that did not enter the fit over all quotes, in the latest chains."
    yield stat("Rejected", about, f"sum({rejected} * {quotes}) / sum({quotes})", 0.25, 0.5, unit="percentunit")
    yield stat("Names over 10% rectified", "In their latest chain.", f"sum({rectified} > bool 0.1)", 1)
    about = "Input messages that were not wholly used."
    yield stat("Dead letters, last 24 hours", about, f"round({counted('dead_letters_total')})", 1, 1000)

    about = "The highest rectified fractions in the latest chains."
    yield bars("Worst names: rectified", about, "underlying", worst(rectified), 0.1, 0.25, unit="percentunit")
    about = "The history of the ten names that are worst at the end of the range."
    history = {"{{underlying}}": history_of_worst("rectified_fraction")}
    yield lines("Rectified fraction by underlying", about, history, "percentunit", 12)
    about = "The highest rejected fractions in the latest chains."
    yield bars("Worst names: rejected", about, "underlying", worst(rejected), 0.25, 0.5, unit="percentunit")

    for verdict, levels in [("rectified", (0.1, 0.25)), ("rejected", (0.25, 0.5))]:
        flagged = named("flagged_quotes", f'verdict="{verdict}"', by="underlying, reason")
        rate = worst(f"{flagged} / on (underlying) group_left {quotes}")
        title, about = (
            f"{verdict.title()} by name and reason",
            "As a share of all the quotes in the name's latest chain.",
        )
        yield bars(title, about, "underlying reason", rate, *levels, unit="percentunit", width=12)

    for verdict, whole, about in [
        ("rectified", "fitted_quotes_total", "As a share of the quotes that entered a fit."),
        ("rejected", "quotes_total", "As a share of all quotes."),
    ]:
        flags = counted("flags_total", f'verdict="{verdict}"', by="reason")
        share = {"{{reason}}": f"({flags} > 0) / scalar({counted(whole)})"}
        yield daily(f"{verdict.title()} by day and reason", about, share, "percentunit")
    flags = f"sort_desc(round({counted('flags_total', by='reason')}) > 0)"
    about = "Rejected and rectified quotes of all underlyings."
    yield bars("Flags by reason, last 24 hours", about, "reason", flags, width=8)


def freshness() -> Iterator[Panel]:
    failed = series("surface_status", 'status="failed"')
    overdue = f"{named('surface_overdue_seconds', merge='min')} > 3600 unless on (underlying) {failed}"
    about = "Underlyings that have not failed and have no surface an hour after their close."
    yield stat("Overdue", about, f"count({overdue}) or vector(0)", 1, 10)
    about = "Underlyings whose latest day came through more than one partition."
    yield stat("Split across partitions", about, f"count({named('split_feed')} > 0) or vector(0)", 1, 1)
    warm = counted("fits_total", 'start="warm"')
    about = "Fits that started from an earlier day's θ."
    yield stat("Warm starts, last 24 hours", about, f"{warm} / ({counted('fits_total')} > 0)", unit="percentunit")
    about = "Days that were fitted again for late or corrected quotes."
    yield stat("Amendments, last 24 hours", about, f"round({counted('amendments_total')})")

    statuses = f"count by (status) ({named('surface_status', by='underlying, status')})"
    yield bars("Latest surfaces by status", "How many underlyings have each status now.", "status", statuses)
    ages = worst(named("fresh_surface_age_seconds", merge="min"), 10)
    about = "Time since the close that each name last had a fresh surface for. A weekend alone makes three days."
    yield bars("Oldest fresh surfaces", about, "underlying", ages, 4.5 * DAY, 7 * DAY, unit="s")
    surfaces = {"{{status}}": f"round({counted('surfaces_total', by='status')})"}
    yield daily("Surfaces by day and status", "Amendments and restatements count too.", surfaces, width=12)


def next_day() -> Iterator[Panel]:
    error, held = f"100 * {named('next_day_error')}", named("next_day_band_held")
    about = "How far each name's surface of the day before, rolled, was from its latest one."
    spread = {"median name": f"quantile(0.5, {error})", "90% of names": f"quantile(0.9, {error})"}
    yield lines("Next-day error, in volatility points", about, spread, width=9)
    yield bars("Worst names: next-day error", f"{about} In volatility points.", "underlying", worst(error), 2, 5)
    about = "How often the rolled surface's band held on the next day. It is meant to hold nine times in ten."
    spread = {"mean of names": f"avg({held})", "worst 10% of names": f"quantile(0.1, {held})"}
    yield lines("Band held", about, spread, "percentunit", 9)


def latency() -> Iterator[Panel]:
    window = "Chains close once a day, so each point covers the 24 hours before it."
    about = f"One chain, from quotes to verified surface. {window}"
    yield lines("Fit time", about, quantiles("fit_duration_seconds"), "s", 12)
    about = f"From a chain's closing until its outputs were acknowledged. {window}"
    yield lines("Close to publish", about, quantiles("close_to_publish_seconds"), "s", 12)


def backlog() -> Iterator[Panel]:
    def totals(**metrics: str) -> dict[str, str]:
        return {legend: f"sum({series(metric)})" for legend, metric in metrics.items()}

    def rate(metric: str) -> str:
        return f"sum(rate({series(metric)}[$__rate_interval]))"

    about = "Messages not yet read. The group's committed lag is far larger by design."
    yield lines("Backlog by partition", about, {"{{partition}}": f"max by (partition) ({series('backlog_messages')})"})
    rates = {
        "messages": rate("messages_total"),
        "quotes and markers": rate("records_total"),
        "ticks out of hours": rate("off_session_ticks_total"),
    }
    yield lines("Input", "Read each second, replays included.", rates, "cps")
    letters = f"round({counted('dead_letters_total', by='reason', window='1h')}) > 0"
    yield lines("Dead letters by reason", "In the hour before each point.", {"{{reason}}": letters})
    about = "Open chains still take quotes. Pending ones are closed and not yet published."
    yield lines("Chains", about, totals(open="open_chains", pending="pending_chains"))
    contracts = {"{{instance}}": f"sum by (instance) ({series('open_contracts')})"}
    yield lines("Open contracts by replica", "Memory follows this.", contracts)
    about = "A replica pauses while it waits for fits or for the broker."
    yield lines("Replicas", about, totals(ready="ready", paused="paused", partitions="assigned_partitions"))


def laid_out(rows: dict[str, Iterator[Panel]]) -> Iterator[Panel]:
    """Each row's heading, and then its panels from left to right."""
    x = y = 0
    for title, panels in rows.items():
        heading: Panel = {"type": "row", "title": title, "collapsed": False, "gridPos": {"h": 1, "w": GRID_WIDTH}}
        for each in [heading, *panels]:
            place = each["gridPos"] | {"x": x, "y": y}
            yield each | {"gridPos": place}
            x = (x + place["w"]) % GRID_WIDTH
            y += 0 if x else place["h"]


def variable(label: str, selector: str) -> dict[str, Any]:
    query = f"label_values({selector}, {label})"
    everything = {"multi": True, "includeAll": True, "allValue": ".*", "current": {"text": "All", "value": "$__all"}}
    source = {"type": "query", "datasource": SOURCE, "query": query, "definition": query, "refresh": 2, "sort": 1}
    return {"name": label, "label": label.title(), **source, **everything}


def dashboard() -> dict[str, Any]:
    rows = {
        "Outliers": outliers(),
        "Freshness": freshness(),
        "The next day": next_day(),
        "Latency": latency(),
        "Backlog": backlog(),
    }
    variables = [
        {"name": "datasource", "label": "Data source", "type": "datasource", "query": "prometheus"},
        variable("namespace", "rectivol_build_info"),
        variable("underlying", series("rectified_fraction")),
    ]
    return {
        "uid": "rectivol",
        "title": "rectivol",
        "description": "Outlier rates, freshness, next-day accuracy, latency and backlog.",
        "tags": ["rectivol"],
        "schemaVersion": 39,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "5m",
        "time": {"from": "now-7d", "to": "now"},
        "timezone": "utc",
        "templating": {"list": variables},
        "panels": [{"id": number, **each} for number, each in enumerate(laid_out(rows), 1)],
    }


if __name__ == "__main__":
    print(json.dumps(dashboard(), indent=1))
