#!/usr/bin/env bash
# The tutorial's commands run as written. Its first block, which installs, is what steps 72 and 80 check.
set -euo pipefail
work=$(mktemp -d)
wheel=$(.ci/wheel)
pip install --quiet --disable-pip-version-check --no-deps --target "$work/site" "$wheel"
mkdir "$work/bin"
ln -s "$RECTIVOL" "$work/bin/rectivol"
ln -s "$PWD/examples" "$work"
{
    echo 'trap "jobs -p | xargs -r kill 2>/dev/null || true" EXIT'
    python .ci/checks/code_blocks.py docs/tutorial.md sh
} >"$work/tutorial.sh"

cd "$work"
PATH=$work/bin:$PATH PYTHONPATH=$work/site timeout 300 bash -euo pipefail tutorial.sh | tee printed
grep -q '"underlying":"ACME","quote_date":"2025-03-04"' printed
grep -Eq '^put 150: vol [0-9.]+%, price [0-9.]+, delta -0' printed
