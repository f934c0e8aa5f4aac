"""The Java example, reading from Apache Kafka while the service runs, agrees with `rectivol query`.

Its argument is the example's class path. KAFKA names the brokers.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from confluent_kafka.admin import AdminClient

RECTIVOL, KAFKA = os.environ["RECTIVOL"], os.environ["KAFKA"]
VALUES = ["years", "forward", "discount", "implied_vol", "price", "band"]


def table(printed: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(printed), float_precision="round_trip")


def wait_for_topic() -> None:
    admin, deadline = AdminClient({"bootstrap.servers": KAFKA}), time.monotonic() + 120
    while "rectivol.surfaces.latest" not in admin.list_topics(timeout=30).topics:
        assert time.monotonic() < deadline, "the service made no topic of latest surfaces"
        time.sleep(0.2)


def main(class_path: str, work: Path) -> None:
    subprocess.run([RECTIVOL, "demo", "--out", work], check=True, stdout=subprocess.DEVNULL)
    quotes = pd.read_feather(work / "quotes.arrow")
    *_, day = sorted(set(quotes.quote_date))
    quotes[quotes.quote_date < day].to_feather(work / "history.arrow")
    book = quotes[(quotes.quote_date == day) & (quotes.expiration > day)].sample(300, random_state=1)
    book["underlying_price"] = book.groupby("underlying").underlying_price.transform("median")
    columns = ["quote_date", "underlying", "root", "expiration", "strike", "option_type", "underlying_price"]
    book[columns].to_csv(work / "book.csv", index=False)

    # The quotes are of days long past, which the clock must not close.
    run = [RECTIVOL, "run", "--brokers", KAFKA, "--metrics", "127.0.0.1:0", "--set", "closing.quiet=1h"]
    example = ["java", "-cp", class_path, "rectivol.example.StrataPricer", KAFKA, str(work / "book.csv")]
    with subprocess.Popen(run, env=os.environ | {"RECTIVOL_LOG": "warn"}) as service:
        try:
            wait_for_topic()
            with subprocess.Popen(example, stdout=subprocess.PIPE, text=True) as pricer:
                subprocess.run([RECTIVOL, "feed", work / "history.arrow", "--brokers", KAFKA], check=True)
                java = table(pricer.communicate()[0])
        finally:
            service.terminate()

    query = table(
        subprocess.check_output([RECTIVOL, "query", work, "--points", work / "book.csv", "--next-day"], text=True)
    )
    assert len(java) == len(book) and query.price.notna().all()
    np.testing.assert_allclose(java[VALUES], query[VALUES], rtol=1e-9, atol=1e-10)
    is_european = query.underlying == "SPX"
    np.testing.assert_allclose(java.european[is_european], query.price[is_european], rtol=1e-9, atol=1e-9)
    assert is_european.any() and (java.european < query.price - 0.01)[~is_european].any()
    print(f"Java and `rectivol query` agree on {len(java)} contracts")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], Path(folder))
