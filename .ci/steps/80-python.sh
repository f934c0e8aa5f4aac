#!/usr/bin/env bash
# The Python package: its wheel, its README in a clean environment outside the checkout, its stubs, lints and tests.
set -euo pipefail
checkout=$PWD
work=$(mktemp -d)
wheel=$(.ci/wheel)
[[ $wheel == *-abi3-* ]]
cargo clippy --quiet --locked --package rectivol-python --lib --examples --no-deps -- -D warnings

python -m venv --without-pip "$work/clean"
pip --python "$work/clean/bin/python" install --quiet --disable-pip-version-check --no-compile "${wheel}[plot]" pandas
cp examples/*.csv "$work"
cd "$work"
python "$checkout/.ci/checks/code_blocks.py" "$checkout/clients/python/README.md" python >readme.py
clean/bin/python -W error::UserWarning readme.py
test -s smile.png

pip install --quiet --disable-pip-version-check --no-deps --target site "$wheel"
export PYTHONPATH=$work/site
python -m mypy.stubtest --mypy-config-file "$checkout/.ci/pyproject.toml" rectivol._core
pytest -q --tb=short -p no:cacheprovider "$checkout/clients/python/tests"
