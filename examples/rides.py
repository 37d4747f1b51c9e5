# Databricks notebook source
# MAGIC %md
# MAGIC # Where should the taxi ranks go?
# MAGIC
# MAGIC This notebook clusters made-up pickups, cancels some, and brings the clusters up to date
# MAGIC without reading the table again. It runs on classic Spark and on Spark Connect.
# MAGIC
# MAGIC Install the spark-coreset wheel first, without its `spark` extra: the cluster has pyspark.

# COMMAND ----------

from datetime import date, timedelta

from pyspark.sql import functions as F

from spark_coreset import (
    KMedian,
    KMedianModel,
    Sketch,
    SketchSpec,
    SketchStore,
    sketch_by_group,
    solve_by_group,
)

dbutils.widgets.text("folder", "/Volumes/main/default/spark_coreset")
dbutils.widgets.text("day", "2025-06-02")
folder = dbutils.widgets.get("folder")
today = date.fromisoformat(dbutils.widgets.get("day"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## A week of pickups
# MAGIC `east` and `north` are kilometres from the town hall. They come from hashes and not from
# MAGIC `rand`, because a delete must carry the very values that were inserted.

# COMMAND ----------

PLACES = {"centre": (0, 0), "station": (3, 1), "harbour": (-4, -3), "airport": (14, 9)}


def pickups(first_day, days, rides_a_day=10_000):
    def scatter(salt):
        draws = (F.xxhash64("day", "id", F.lit(f"{salt}{draw}")) / 2.0**63 for draw in range(3))
        return sum(draws) / 2

    def choose(values):
        return F.array(*map(F.lit, values))[F.col("id") % len(PLACES)]

    rides = spark.range(days * rides_a_day).select(
        F.date_add(F.lit(first_day), (F.col("id") / rides_a_day).cast("int")).alias("day"),
        (F.col("id") % rides_a_day).cast("int").alias("id"),
    )
    easts, norths = zip(*PLACES.values(), strict=True)
    return rides.select(
        "day",
        choose(PLACES).alias("place"),
        (choose(easts) + scatter("east")).alias("east"),
        (choose(norths) + scatter("north")).alias("north"),
    )


rides = pickups(today - timedelta(days=7), days=7)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Fit, in one pass
# MAGIC `maxK` leaves room to ask for more clusters later.

# COMMAND ----------

model = KMedian(k=4, maxK=8, inputCols=["east", "north"], distanceCol="km", seed=7).fit(rides)
model

# COMMAND ----------

display(model.transform(rides).groupBy("prediction", "place").agg(F.avg("km").alias("mean km")))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Look at it, and choose k
# MAGIC None of this reads the table.

# COMMAND ----------

coreset = model.coreset()
coreset.plot(model.clusterCenters())

# COMMAND ----------

coreset.plot_elbow()

# COMMAND ----------

model.solve(k=3).summary

# COMMAND ----------

# MAGIC %md
# MAGIC ## How far can it be trusted?
# MAGIC An interval holds for centres that were chosen without looking at the coreset, such as
# MAGIC today's ranks. For the fitted centres, `evaluate` gives the exact cost in one more pass.

# COMMAND ----------

low, high = coreset.cost_interval([(0, 0), (3, 1), (13, 8)], confidence=0.95)
exact = model.evaluate(rides)
print(f"With today's ranks, people walk {low:,.0f} to {high:,.0f} km in all.")
print(f"With ours, {exact:,.0f} km. The sketch said {model.summary.trainingCost:,.0f}.")

# COMMAND ----------

# MAGIC %md
# MAGIC ## Change the table
# MAGIC The airport's pickups move to another firm. Only those rows are read.

# COMMAND ----------

changes = rides.where("place = 'airport'").withColumn("op", F.lit("delete"))
updated = model.update(changes, opCol="op")
updated.write().overwrite().save(f"{folder}/model")
KMedianModel.load(f"{folder}/model")

# COMMAND ----------

# MAGIC %md
# MAGIC ## One sketch a day
# MAGIC Days add up to any range, and each can be solved on the executors.

# COMMAND ----------

spec = SketchSpec(dim=2, k=8, seed=7, columns=["east", "north"])
sketch_by_group(rides, spec, by=["day"]).write.mode("overwrite").parquet(f"{folder}/days")
daily = spark.read.parquet(f"{folder}/days")
display(solve_by_group(daily, k=4).select("day", "rows", "cost", "centers").orderBy("day"))

# COMMAND ----------

last_days = daily.where(F.col("day") >= today - timedelta(days=3))
recent = sum(Sketch.from_bytes(row.sketch) for row in last_days.collect())
KMedian(k=4).fitSketch(recent)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Every night
# MAGIC `update` cannot tell a batch that it has seen before. A store can, so a scheduled job uses
# MAGIC one: run this cell twice and the day still counts once. `job.json` schedules this notebook.

# COMMAND ----------

store = SketchStore(f"{folder}/store", spec)
print(store.apply(pickups(today, days=1), batch_id=today.isoformat()))
store.recluster(k=4).solution
