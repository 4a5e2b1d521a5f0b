"""Runs SQL on Spark or Sail, and writes its answers as Firesteel's CSV layout would.

    spark_sql.py record QUERIES ANSWERS           one statement on each line; see tests/conformance/queries.sql
    spark_sql.py parquet DIR                      exchanges files; see tests/conformance/parquet
    spark_sql.py tpch DATA OUT ROUNDS             prints the seconds of each query in each round
    spark_sql.py sail DATA OUT ROUNDS             the same, on a Sail server in this process
"""

import datetime
import decimal
import sys
import time
from pathlib import Path

from pyspark.sql import DataFrame, Row, SparkSession


def text(value: object) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, datetime.datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S.%f").zfill(26).rstrip("0").rstrip(".")
    if isinstance(value, bytearray | bytes):
        return value.hex()
    if isinstance(value, Row):
        return "{" + ", ".join(map(text, value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{text(key)} -> {text(item)}" for key, item in value.items()) + "}"
    return str(value)


def field(value: object) -> str:
    if value is None:
        return ""
    written = text(value)
    if not written or written != written.strip() or any(special in written for special in ',"\r\n'):
        return '"' + written.replace('"', '""') + '"'
    return written


def csv(columns: list[str], rows: list[Row]) -> str:
    blank = lambda row: '""' if all(value is None for value in row) else ""
    return "".join(blank(row) + ",".join(map(field, row)) + "\n" for row in [columns, *rows])


def record(spark: SparkSession, queries: str, answers: str) -> None:
    with open(answers, "w", encoding="utf-8") as out:
        for line in Path(queries).read_text(encoding="utf-8").splitlines():
            if not line or line.startswith("--"):
                continue
            out.write(f"> {line}\n")
            try:
                result: DataFrame = spark.sql(line.removeprefix("~"))
                out.write(csv(result.columns, result.collect()) if result.columns else "")
            except Exception as error:
                out.write(f"! {getattr(error, 'getCondition', lambda: 'error')()}\n")


def tpch(spark: SparkSession, data: str, out: str, rounds: str) -> None:
    for table in Path(data).glob("*.parquet"):
        spark.read.parquet(str(table)).createOrReplaceTempView(table.stem)
    for _ in range(int(rounds)):
        for query in sorted(Path(data, "queries").glob("*.sql")):
            started = time.perf_counter()
            result = spark.sql(query.read_text())
            rows = result.collect()
            print(query.stem, time.perf_counter() - started, flush=True)
            Path(out, f"{query.stem}.csv").write_text(csv(result.columns, rows))


def parquet(spark: SparkSession, dir: str) -> None:
    """Writes `from-spark`, and records what Spark reads there and in `from-firesteel`."""
    rows = spark.sql(Path(dir, "rows.sql").read_text(encoding="utf-8")).coalesce(1)
    rows.write.mode("overwrite").partitionBy("place", "year").parquet(f"{dir}/from-spark")
    for checksum in Path(dir).rglob("*.crc"):
        checksum.unlink()
    for name in ["from-spark", "from-firesteel"]:
        read = spark.read.parquet(f"{dir}/{name}").orderBy("id")
        types = ", ".join(f"{column} {kind}" for column, kind in read.dtypes)
        Path(dir, f"{name}.txt").write_text(types + "\n" + csv(read.columns, read.collect()), encoding="utf-8")


def main(mode: str, *arguments: str) -> None:
    if mode == "sail":
        from pysail.spark import SparkConnectServer

        server = SparkConnectServer("127.0.0.1")
        server.start()
        client = SparkSession.builder.remote(f"sc://127.0.0.1:{server.listening_address[1]}").getOrCreate()
        tpch(client, *arguments)
        # First, or it would go on calling the server for ten minutes.
        client.stop()
        server.stop()
    else:
        spark = SparkSession.builder.config("spark.sql.session.timeZone", "UTC").getOrCreate()
        {"record": record, "parquet": parquet, "tpch": tpch}[mode](spark, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
