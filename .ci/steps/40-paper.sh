#!/usr/bin/env bash
# The paper's claims that docs/paper.md says we meet, on fewer trials and days than it reports.
set -euo pipefail
data=$SHARED/data

# Fails, showing the report, unless the jq filter holds for it.
require() {
    jq --exit-status "
        def row(\$table; \$name): .tables[] | select(.name == \$table).rows[] | select(.label == \$name).values;
        def below(\$bounds): length == (\$bounds | length) and ([., \$bounds] | transpose | all(.[0] < .[1]));
        [$2] == [true]" "$TMPDIR/paper.json" >/dev/null || {
        cat "$TMPDIR/paper.json"
        echo "Not so: $1" >&2
        exit 1
    }
}

"$RECTIVOL" reproduce --only mean,lad,cost --trials 20 --out "$TMPDIR/figures" --json >"$TMPDIR/paper.json"
require "the mean is within the paper's error bars" \
    'row("mean"; "rectified") | below([1.726, 1.806, 2.117, 2.401, 3.139])'
require "LAD is below the paper's figures" 'row("lad"; "rectified") | below([0.657, 0.529, 0.680, 0.802, 0.866])'
for baseline in OLS LAD Huber; do
    require "LAD is below $baseline" "row(\"lad\"; \"$baseline\") as \$theirs | row(\"lad\"; \"rectified\") | below(\$theirs)"
done
require "the concave cost beats the convex" 'row("cost"; "mean, loss on clean data") | .[0] < .[1]'

"$RECTIVOL" backtest "$data/chains/dax-2001.csv.gz" --model kernel,ks,2sks --protocol split --splits 2 --corrupt 0.3 \
    --json >"$TMPDIR/paper.json"
require "the kernel beats KS and 2SKS by the paper's margins" '
    (.rows | map(.mape.mean) | .[0] < 0.77 * .[1] and .[0] < 0.95 * .[2]) and
    (.rows | map(.surface_gradient.mean) | .[0] < 0.33 * .[1] and .[0] < 0.87 * .[2])'

zgrep -E '^(quote_date|2001-08-0[89])' "$data/dax-2001-reference-surface.csv.gz" >"$TMPDIR/reference.csv"
"$RECTIVOL" reproduce "$data/chains/dax-2001.csv.gz" --reference "$TMPDIR/reference.csv" --only network \
    --network-trials 1 --out "$TMPDIR/figures" --json >"$TMPDIR/paper.json"
require "the rectified networks are as accurate as the paper's" \
    'row("network_by_constraints"; "rectified MAPE")[:3] | below([0.310, 0.508, 0.074])'
