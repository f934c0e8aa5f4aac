#!/usr/bin/env bash
# The report works offline in Chromium: on SPX, through an outage, with hundreds of names, and with markup for a name.
set -euo pipefail
work=$(mktemp -d)
sample=tests/files/layouts/rectivol.csv

{
    head -n 1 $sample
    for day in 03 04 05; do
        for name in {100..599}; do sed "1d; s/XYZ/N${name}X/g; s/03-03/03-$day/; s/,100.0$/${day#0}&/" $sample; done
    done
} >"$work/names.csv"
{
    sed 's|XYZ|</SCRIPT><IMG SRC=X>|g' $sample
    echo 2014-03-03,GONE,GONE,2014-01-17,100,C,1,2,100
} >"$work/markup.csv"

folders=()
for file in "$SHARED"/data/{chains/spx-2026,chains/dax-2001,feed-outage-2025}.csv.gz "$work"/{names,markup}.csv; do
    name=$(basename "$file")
    folders+=("$work/${name%%.*}")
    "$RECTIVOL" fit "$file" --out "${folders[-1]}" >/dev/null
    "$RECTIVOL" report "${folders[-1]}" >/dev/null
done
python .ci/checks/report.py "${folders[@]}"
