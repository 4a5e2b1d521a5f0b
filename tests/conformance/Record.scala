import java.io.{File, PrintWriter}
import java.nio.charset.StandardCharsets.ISO_8859_1
import java.nio.file.Files
import java.util.Locale

import scala.reflect.ClassTag
import scala.util.Try

import org.apache.spark.{HashPartitioner, Partitioner, RangePartitioner, SparkContext, TaskContext}
import org.apache.spark.rdd.RDD
import org.apache.spark.storage.StorageLevel

case class Modulo(numPartitions: Int) extends Partitioner {
  def getPartition(key: Any): Int = Math.floorMod(key.asInstanceOf[Long], numPartitions)
}

/** Writes Spark's answer to each case. `tests/tests/operations/conformance/` asks Firesteel the same. */
object Record {
  val NaN = Double.NaN
  val Inf = Double.PositiveInfinity
  lazy val sc = new SparkContext()
  var out: PrintWriter = _
  var family = ""

  /** Text that is shown as it is. */
  case class Shown(text: String)

  /** As Rust's `Debug` prints it, without spaces. */
  def show(value: Any): String = value match {
    case Shown(text) => text
    case text: String => "\"" + text + "\""
    case number: Double => number.toString.replace("Infinity", "inf")
    case option: Option[_] => option.fold("None")(value => s"Some(${show(value)})")
    case items: Array[_] => show(items.toSeq)
    case items: Iterable[_] => items.iterator.map(show).mkString("[", ",", "]")
    case tuple: Product => tuple.productIterator.map(show).mkString("(", ",", ")")
    case other => other.toString
  }

  def record(name: String)(answer: => Any): Unit =
    out.println(s"$family $name = ${Try(show(answer)).getOrElse("error")}")

  def unordered(items: Iterable[Any]) = items.iterator.map(show).toSeq.sorted.map(Shown)
  def rounded(number: Double) =
    if (number.isFinite) Shown("%.6f".formatLocal(Locale.ROOT, number)) else Shown(show(number))

  /** The records of each partition. */
  def layout[T](rdd: RDD[T]) = rdd.glom().collect()
  /** The number of partitions, and the records in no order. */
  def bag[T](rdd: RDD[T]) = (rdd.getNumPartitions, unordered(rdd.collect().toSeq))
  /** Whether there is a partitioner, and the `bag`. */
  def keyed[T](rdd: RDD[T]) = (rdd.partitioner.isDefined, bag(rdd))

  def spread[T: ClassTag](partitions: Int, records: T*) = sc.parallelize(records, partitions)
  def plain = spread[Long](3, 5, 3, 8, 3, 1, 9, 5, 5, -2, 7)
  def byRemainder(numbers: RDD[Long]) = numbers.keyBy(Math.floorMod(_, 4L))

  def numbers: Seq[(String, RDD[Long])] = Seq(
    "none" -> sc.emptyRDD[Long],
    "empty" -> spread[Long](2),
    "sparse" -> spread[Long](5, 4, -1, 4),
    "plain" -> plain)

  def pairs: Seq[(String, RDD[(Long, Long)])] =
    numbers.map { case (name, rdd) => name -> byRemainder(rdd) } :+
      ("placed" -> byRemainder(plain).partitionBy(Modulo(2)))

  def sources(): Unit = {
    for ((length, count) <- Seq((0, 1), (0, 3), (1, 3), (3, 5), (7, 3), (10, 4), (3, 0))) {
      record(s"parallelize/$length/$count")(layout(sc.parallelize((0L until length).toVector, count)))
      record(s"range/$length/$count")(layout(sc.range(-2, length - 2, 1, count)))
    }
    record("range/backwards")(layout(sc.range(5, 1, 1, 2)))
    record("range/largest")(layout(sc.range(Long.MaxValue - 3, Long.MaxValue, 1, 2)))
    record("empty")(layout(sc.emptyRDD[Long]))
    record("union/nothing")(layout(sc.union(Seq.empty[RDD[Long]])))
    record("union/all")(layout(sc.union(numbers.map(_._2))))
  }

  def narrow(): Unit = for ((input, rdd) <- numbers) {
    def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
    check("glom")(layout(rdd))
    check("map")(layout(rdd.map(_ * 2)))
    check("filter")(layout(rdd.filter(_ > 4)))
    check("flat_map")(layout(rdd.flatMap(n => 0L until n % 3)))
    check("filter_map")(layout(rdd.collect { case n if n > 3 => -n }))
    check("try_map")(layout(rdd.map { n => require(n != 9); n }))
    check("try_filter")(layout(rdd.filter { n => require(n != 9); n > 0 }))
    check("try_flat_map")(layout(rdd.flatMap { n => require(n != 9); Seq(n, n) }))
    check("try_map_partitions")(layout(rdd.mapPartitions(part => Iterator(part.max))))
    check("map_init")(layout(rdd.mapPartitions { part => var sum = 0L; part.map { n => sum += n; sum } }))
    check("key_by")(layout(rdd.keyBy(_ % 2)))
    check("map_partitions")(layout(rdd.mapPartitions(part => Iterator(part.sum))))
    check("map_partitions_with_index")(layout(rdd.mapPartitionsWithIndex((i, part) => part.map(_ + 100 * i))))
    check("task_context")(layout(rdd.map(_ => TaskContext.getPartitionId())))
    check("zip")(layout(rdd.zip(rdd.map(-_))))
    check("zip_shorter")(layout(rdd.zip(rdd.filter(_ > 0))))
    check("zip_longer")(layout(rdd.filter(_ > 0).zip(rdd)))
    check("zip_other_partitions")(layout(rdd.zip(spread[Long](7))))
    check("zip_partitions")(layout(rdd.zipPartitions(rdd.filter(_ > 4))(_ ++ _)))
    check("zip_with_index")(layout(rdd.zipWithIndex()))
    check("zip_with_unique_id")(layout(rdd.zipWithUniqueId()))
    for (count <- Seq(0, 1, 2, 9)) check(s"coalesce/$count")(layout(rdd.coalesce(count)))
    check("pipe")(layout(rdd.pipe(Seq("sh", "-c", "cat; echo end"))))
    check("pipe_failing")(layout(rdd.pipe(Seq("sh", "-c", "cat; exit 3"))))
  }

  def wide(): Unit = {
    for ((input, rdd) <- numbers) {
      def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
      for (count <- Seq(0, 1, 7)) check(s"repartition/$count")(bag(rdd.repartition(count)))
      check("distinct")(bag(rdd.distinct()))
      check("distinct/4")(bag(rdd.distinct(4)))
      check("group_by")(keyed(rdd.groupBy((n: Long) => n % 2).mapValues(_.toSeq.sorted)))
      check("sort_by")(rdd.sortBy(n => n).collect())
      check("sort_by/descending")(rdd.sortBy(n => n, ascending = false).collect())
      check("sort_by/composite")(rdd.sortBy(n => (n % 2, -n)).collect())
      check("sort_by/partitions")(rdd.sortBy(n => n).getNumPartitions)
    }
    record("hashed_keys")(layout(spread[Long](1, 0, 1, 2, 3, 4, 5).keyBy(n => n).partitionBy(new HashPartitioner(3)).keys))
    record("stages")(raw"\(\d+\)".r.findAllIn(
      byRemainder(plain).reduceByKey(_ + _, 4).values.repartition(2).toDebugString).toSeq.map(Shown))
  }

  def sets(): Unit = {
    val other = spread[Long](4, 5, 4, 5, 6, 3)
    for ((input, rdd) <- numbers; (side, a, b) <- Seq((s"$input,other", rdd, other), (s"other,$input", other, rdd))) {
      record(s"union/$side")(layout(a.union(b)))
      record(s"cartesian/$side")(layout(a.cartesian(b)))
      record(s"intersection/$side")(bag(a.intersection(b)))
      record(s"subtract/$side")(bag(a.subtract(b)))
    }
    record("intersection/2")(bag(plain.intersection(other, 2)))
    record("subtract/2")(bag(plain.subtract(other, 2)))
  }

  def byKey(): Unit = for ((input, rdd) <- pairs) {
    def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
    check("keys")(layout(rdd.keys))
    check("values")(layout(rdd.values))
    check("map_values")(keyed(rdd.mapValues(-_)))
    check("flat_map_values")(keyed(rdd.flatMapValues(n => 0L until n % 3)))
    check("reduce_by_key")(keyed(rdd.reduceByKey(_ + _)))
    check("reduce_by_key/7")(keyed(rdd.reduceByKey(_ + _, 7)))
    check("reduce_by_key/modulo")(layout(rdd.reduceByKey(Modulo(4), _ + _)))
    for (zero <- Seq(0L, 100L)) {
      check(s"fold_by_key/$zero")(keyed(rdd.foldByKey(zero)(_ + _)))
      check(s"aggregate_by_key/$zero")(keyed(rdd.aggregateByKey(zero)((sum, n) => sum + n * n, _ + _)))
    }
    check("combine_by_key")(keyed(rdd.combineByKey[Long]((n: Long) => n + 100, (c: Long, n: Long) => c + n, (a: Long, b: Long) => a + b)))
    check("group_by_key")(keyed(rdd.groupByKey().mapValues(_.toSeq.sorted)))
    check("sort_by_key")(rdd.sortByKey().keys.collect())
    check("sort_by_key/2")(keyed(rdd.sortByKey(numPartitions = 2)))
    check("partition_by/hash")(keyed(rdd.partitionBy(new HashPartitioner(4))))
    check("partition_by/range")(keyed(rdd.partitionBy(new RangePartitioner(2, rdd))))
    check("partition_by/modulo")(layout(rdd.partitionBy(Modulo(3))))
    check("repartition_and_sort_within_partitions")(layout(rdd.repartitionAndSortWithinPartitions(Modulo(2)).keys))
    for (key <- Seq(1L, 77L)) check(s"lookup/$key")(rdd.lookup(key))
    check("count_by_key")(unordered(rdd.countByKey()))
    check("collect_as_map")(unordered(rdd.collectAsMap()))
  }

  def joins(): Unit = {
    val other = spread[(Long, Long)](4, (1, 10), (3, 30), (1, 11), (9, 90), (1, 10), (9, 91))
    val none = sc.emptyRDD[(Long, Long)]
    val sides = pairs.flatMap { case (input, rdd) => Seq((s"$input,other", rdd, other), (s"other,$input", other, rdd)) }
    for ((side, a, b) <- sides :+ (("none,none", none, none))) {
      record(s"join/$side")(keyed(a.join(b)))
      record(s"left_outer_join/$side")(keyed(a.leftOuterJoin(b)))
      record(s"right_outer_join/$side")(keyed(a.rightOuterJoin(b)))
      record(s"full_outer_join/$side")(keyed(a.fullOuterJoin(b)))
      record(s"cogroup/$side")(keyed(a.cogroup(b).mapValues { case (v, w) => (v.toSeq.sorted, w.toSeq.sorted) }))
      record(s"subtract_by_key/$side")(keyed(a.subtractByKey(b)))
    }
  }

  def partitioners(): Unit = {
    val rdd = byRemainder(plain).partitionBy(Modulo(2))
    def check(name: String, result: RDD[_]) = record(name)((result.partitioner.isDefined, result.getNumPartitions))
    check("map", rdd.map(pair => pair))
    check("filter", rdd.filter(_._2 > 3))
    check("flat_map", rdd.flatMap(Some(_)))
    check("map_partitions", rdd.mapPartitions(part => part))
    check("sample", rdd.sample(false, 0.5, 1))
    check("sample_with_replacement", rdd.sample(true, 0.5, 1))
    check("sample_by_key", rdd.sampleByKey(false, (0L to 3L).map(_ -> 0.5).toMap, 1))
    check("random_split", rdd.randomSplit(Array(1, 1), 1)(0))
    check("coalesce", rdd.coalesce(1))
    check("repartition", rdd.repartition(2))
    check("distinct", rdd.distinct())
    check("subtract", rdd.subtract(rdd))
    check("intersection", rdd.intersection(rdd))
    check("sort_by", rdd.sortBy(_._2))
    check("union/same", rdd.union(rdd))
    check("union/different", rdd.union(rdd.partitionBy(Modulo(3))))
    check("union/none", rdd.union(sc.emptyRDD))
    check("join/larger_partitioner", rdd.join(rdd.partitionBy(Modulo(3))))
    for (count <- Seq(19, 20, 21)) check(s"join/$count", rdd.join(spread[(Long, Long)](count)))
    check("cache", rdd.filter(_ => true).cache())
    record("union/none/layout")(layout(sc.emptyRDD[(Long, Long)].union(rdd).values))
    record("union/layout")(layout(rdd.union(rdd.mapValues(-_)).values))
  }

  def actions(): Unit = for ((input, rdd) <- numbers :+ ("many" -> sc.range(0, 20, 1, 10))) {
    def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
    check("collect")(rdd.collect())
    check("to_local_iter")(rdd.toLocalIterator.toSeq)
    check("count")(rdd.count())
    check("is_empty")(rdd.isEmpty())
    check("first")(Some(rdd.first()))
    check("min")(Some(rdd.min()))
    check("max")(Some(rdd.max()))
    check("reduce")(Some(rdd.reduce(_ + _)))
    check("tree_reduce")(Some(rdd.treeReduce(_ + _)))
    check("sum")(rdd.sum().toLong)
    for (zero <- Seq(0L, 1000L)) {
      check(s"fold/$zero")(rdd.fold(zero)(_ + _))
      check(s"aggregate/$zero")(rdd.aggregate(zero)((sum, n) => sum + n * n, _ + _))
      check(s"tree_aggregate/$zero")(rdd.treeAggregate(zero)((sum, n) => sum + n * n, _ + _))
    }
    for (count <- Seq(0, 2, 50)) {
      check(s"take/$count")(rdd.take(count))
      check(s"take_ordered/$count")(rdd.takeOrdered(count))
      check(s"top/$count")(rdd.top(count))
    }
    check("take_ordered_by_key")(rdd.takeOrdered(3)(Ordering.by(n => (n % 3, n))))
    check("top_by_key")(rdd.top(3)(Ordering.by(n => (n % 3, n))))
    check("count_by_value")(unordered(rdd.countByValue()))
    check("count_approx_distinct")(rdd.countApproxDistinct(0.01))
  }

  def floats(): Unit = for ((input, rdd) <- Seq(
    "none" -> sc.emptyRDD[Double],
    "empty" -> spread[Double](2),
    "one" -> spread(3, 2.5),
    "equal" -> spread(2, 2.0, 2.0, 2.0),
    "plain" -> spread(3, 1.0, 4.0, -2.0, 2.5, 10.0, 0.0, 7.0),
    "nan" -> spread(2, 1.0, NaN, -3.0, 2.0),
    "infinity" -> spread(1, 1.0, 2.0, Inf),
    "infinities" -> spread(2, Inf, 1.0, -Inf, 2.0))) {
    def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
    check("sum")(rdd.sum())
    check("stats") {
      val s = rdd.stats()
      (s.count, Seq(s.mean, s.sum, s.min, s.max, s.variance, s.sampleVariance, s.stdev, s.sampleStdev).map(rounded))
    }
    for (buckets <- Seq(0, 1, 4)) check(s"histogram/$buckets")(rdd.histogram(buckets))
    for ((name, edges) <- Seq("uneven" -> Array(0, 1, 2.5, 10), "infinite" -> Array(-Inf, 2, Inf), "one_edge" -> Array(1.0)))
      check(s"histogram_between/$name")(rdd.histogram(edges))
    check("sort_by")(rdd.sortBy(n => n).collect())
    check("sort_by/descending")(rdd.sortBy(n => n, ascending = false).collect())
    check("top")(rdd.top(2))
    check("take_ordered")(rdd.takeOrdered(2))
    if (!rdd.isEmpty()) check("min_max")((Some(rdd.min()), Some(rdd.max())))
    if (input == "plain") record("sort_by/zeros")(spread(1, 0.0, -0.0).sortBy(n => n).collect())
  }

  def random(): Unit = {
    for ((input, rdd) <- numbers) {
      def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
      for (fraction <- Seq(0.0, 1.0)) check(s"sample/$fraction")(layout(rdd.sample(false, fraction, 7)))
      check("sample_with_replacement/0")(layout(rdd.sample(true, 0, 7)))
      check("sample_by_key")(layout(byRemainder(rdd).sampleByKey(false, (0L to 3L).map(k => k -> (k % 2).toDouble).toMap, 7)))
      check("sample_by_key_with_replacement/0")(layout(byRemainder(rdd).sampleByKey(true, (0L to 3L).map(_ -> 0.0).toMap, 7)))
      check("random_split/whole")(bag(sc.union(rdd.randomSplit(Array(1, 2, 3), 7).toSeq)))
      check("random_split/0,1")(rdd.randomSplit(Array(0, 1), 7).map(layout(_)))
      check("take_sample/all")(unordered(rdd.takeSample(false, 50, 7)))
      for (count <- Seq(0, 2, 50)) {
        check(s"take_sample/$count")(rdd.takeSample(false, count, 7).length)
        check(s"take_sample_with_replacement/$count")(rdd.takeSample(true, count, 7).length)
      }
    }
    for (fraction <- Seq(-0.5, 1.5)) record(s"sample/$fraction")(plain.sample(false, fraction, 7).count())
    record("sample/seeded")(plain.sample(false, 0.5, 7).collect())
    record("sample/thousands")(Math.round(sc.range(0, 10000, 1, 3).sample(false, 0.3, 7).count() / 1000.0))
    record("sample_with_replacement/thousands")(Math.round(sc.range(0, 10000, 1, 3).sample(true, 2, 7).count() / 1000.0))
    record("sample_by_key_with_replacement/thousands")(Math.round(
      byRemainder(sc.range(0, 10000, 1, 3)).sampleByKey(true, (0L to 3L).map(k => k -> (k + 0.5)).toMap, 7).count() / 1000.0))
    record("sample_by_key/missing")(byRemainder(plain).sampleByKey(false, Map(1L -> 1.0), 7).count())
    record("random_split/zeros")(plain.randomSplit(Array(0, 0), 7)(0).count())
    record("random_split/negative")(plain.randomSplit(Array(-1, 2), 7)(0).count())
  }

  def shared(): Unit = {
    /** How many records `use` computes. */
    def computed(name: String)(use: RDD[Long] => Any) = record(name) {
      val calls = sc.longAccumulator
      use(plain.map { n => calls.add(1); n })
      calls.value
    }
    computed("lazy")(_ => ())
    computed("twice") { rdd => rdd.count(); rdd.count() }
    computed("first")(_.first())
    computed("shuffle_reused") { rdd => val wide = rdd.repartition(2); wide.count(); wide.count() }
    computed("persist") { rdd => rdd.persist(StorageLevel.MEMORY_AND_DISK); rdd.count(); rdd.count() }
    computed("unpersist") { rdd => rdd.persist(StorageLevel.DISK_ONLY).count(); rdd.unpersist(true); rdd.count() }
    computed("checkpoint") { rdd => rdd.checkpoint(); rdd.count(); rdd.count() }
    computed("local_checkpoint") { rdd => rdd.localCheckpoint(); rdd.count(); rdd.count() }
    computed("retry")(_.foreach(_ => require(TaskContext.get().attemptNumber() > 0)))
    record("persist/new_level")(plain.cache().persist(StorageLevel.DISK_ONLY).count())
    for (level <- Seq("MEMORY_ONLY", "MEMORY_ONLY_SER", "MEMORY_AND_DISK", "MEMORY_AND_DISK_SER", "DISK_ONLY"); copies <- Seq("", "_2"))
      record(s"persist/$level$copies") {
        val rdd = plain.persist(StorageLevel.fromString(level + copies))
        (rdd.count(), layout(rdd))
      }
    for ((input, rdd) <- numbers) {
      def check(name: String)(answer: => Any) = record(s"$name/$input")(answer)
      def kept(keep: RDD[Long] => Any) = {
        val copy = rdd.map(-_)
        keep(copy)
        (copy.isCheckpointed, copy.count(), copy.isCheckpointed, layout(copy))
      }
      check("cache")(kept(_.cache()))
      check("checkpoint")(kept(_.checkpoint()))
      check("local_checkpoint")(kept(_.localCheckpoint()))
      check("broadcast") { val table = sc.broadcast(Vector(10L, 20L)); layout(rdd.map(n => table.value((n & 1).toInt))) }
      check("for_each") { val sum = sc.longAccumulator; sum.add(100); rdd.foreach(sum.add(_)); sum.value }
      check("for_each_partition") {
        val sizes = sc.collectionAccumulator[Int]
        rdd.foreachPartition(part => sizes.add(part.size))
        unordered(sizes.value.toArray)
      }
    }
  }

  def files(dir: File): Unit = {
    def write(name: String, bytes: String) = {
      val file = new File(dir, name)
      file.getParentFile.mkdirs()
      Files.write(file.toPath, bytes.getBytes(ISO_8859_1)).toString
    }
    def lines(path: String, count: Int = 2) = sc.textFile(path, count).map(_.replace("\ufffd", "?")).collect()
    for ((name, bytes) <- Seq("empty" -> "", "blank" -> "\n\n", "unended" -> "a\nb", "line_ends" -> "a\r\nb\rc\n\r\nd\r",
        "byte_order_mark" -> "\u00ef\u00bb\u00bfa\nb\n", "invalid" -> "a\u00ffb\n"); count <- Seq(1, 4))
      record(s"text_file/$name/$count")(lines(write(name, bytes), count))
    for (name <- Seq("a.log", "b.log", "c.txt", "_skipped", ".hidden")) write(s"logs/$name", s"$name\n")
    for (path <- Seq("logs", "logs/*.log", "logs/{a,c}.*", "logs/*.gz", "missing"))
      record(s"text_file/$path")(unordered(lines(s"$dir/$path")))
    record("text_file/list")(lines(s"$dir/logs/a.log,$dir/logs/c.txt"))
    record("text_file/partitions")(sc.textFile(s"$dir/logs", 2).getNumPartitions)
    for ((input, rdd) <- numbers) record(s"save_as_text_file/$input") {
      val saved = new File(dir, s"saved-$input")
      rdd.saveAsTextFile(saved.toString)
      unordered(saved.listFiles().filterNot(_.isHidden).map(file => (file.getName, Files.readString(file.toPath).replace("\n", ";"))))
    }
    record("save_as_text_file/existing")(plain.saveAsTextFile(s"$dir/logs"))
  }

  def main(args: Array[String]): Unit = {
    val scratch = new File(args(0))
    sc.setCheckpointDir(s"$scratch/checkpoints")
    out = new PrintWriter(new File(scratch, "spark.txt"), "UTF-8")
    out.println(s"# The answers of Apache Spark ${sc.version}, written by record.sh: FAMILY CASE = ANSWER")
    for ((name, cases) <- Seq[(String, () => Unit)](
      "sources" -> sources _, "narrow" -> narrow _, "wide" -> wide _, "sets" -> sets _, "by_key" -> byKey _,
      "joins" -> joins _, "partitioners" -> partitioners _, "actions" -> actions _, "floats" -> floats _,
      "random" -> random _, "shared" -> shared _, "files" -> (() => files(new File(scratch, "files"))))) {
      family = name
      cases()
    }
    out.close()
    sc.stop()
  }
}
