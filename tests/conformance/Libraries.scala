// Makes up some data, and writes it to libraries.txt with what GraphX and MLlib make of it. Each line is a name, a tab,
// and a table of numbers in JSON.
import java.io.PrintWriter
import org.apache.spark.graphx._
import org.apache.spark.graphx.lib.{LabelPropagation, ShortestPaths}
import org.apache.spark.ml.classification.{LogisticRegression, NaiveBayes}
import org.apache.spark.ml.clustering.KMeans
import org.apache.spark.ml.evaluation._
import org.apache.spark.ml.feature.{HashingTF, IDF, StandardScaler}
import org.apache.spark.ml.linalg.{Vector, Vectors}
import org.apache.spark.ml.recommendation.ALS
import org.apache.spark.ml.regression.LinearRegression
import org.apache.spark.sql.SparkSession

object Libraries {
  val random = new scala.util.Random(1)
  var out: PrintWriter = _

  def record(name: String, rows: collection.Seq[collection.Seq[Any]]): Unit =
    out.println(name + "\t" + rows.map(_.mkString("[", ",", "]")).mkString("[", ",", "]"))

  def rounded(x: Double): Double = math.round(x * 100) / 100.0

  def graphs(spark: SparkSession): Unit = {
    val sc = spark.sparkContext
    def make(name: String, pairs: Seq[(Long, Long)]) = {
      record(name, pairs.map { case (a, b) => Seq(a, b) })
      Graph.fromEdgeTuples(sc.parallelize(pairs, 3), 0).cache()
    }
    def byVertex[V](name: String, values: VertexRDD[V])(row: V => Seq[Any]) =
      record(name, values.collect().sortBy(_._1).map { case (id, value) => id +: row(value) })

    // A hub, loops, repeats, dead ends, negative ids, and a chain apart from the rest.
    def vertex() = if (random.nextInt(6) == 0) 0L else random.nextInt(90) - 10L
    val graph = make("edges", Seq.fill(260)((vertex(), vertex())) ++ (200L to 212L).map(n => (n + 1, n)) ++ Seq((300L, 300L)))
    byVertex("in-degrees", graph.inDegrees)(Seq(_))
    byVertex("out-degrees", graph.outDegrees)(Seq(_))
    byVertex("degrees", graph.degrees)(Seq(_))
    byVertex("neighbours", graph.collectNeighborIds(EdgeDirection.Either))(_.sorted.toSeq)
    byVertex("components", graph.connectedComponents().vertices)(Seq(_))
    byVertex("triangles", graph.triangleCount().vertices)(Seq(_))
    byVertex("paths", ShortestPaths.run(graph, Seq(5L, 200L)).vertices)(_.toSeq.sorted.flatMap { case (a, b) => Seq[Any](a, b) })
    byVertex("rank-rounds", graph.staticPageRank(7, 0.2).vertices)(Seq(_))
    byVertex("rank-tolerance", graph.pageRank(0.003).vertices)(Seq(_))
    byVertex("rank-rounds-from-5", graph.staticPersonalizedPageRank(5L, 6).vertices)(Seq(_))
    byVertex("rank-tolerance-from-5", graph.personalizedPageRank(5L, 0.001, 0.3).vertices)(Seq(_))
    for (direction <- Seq(EdgeDirection.Out, EdgeDirection.In, EdgeDirection.Either, EdgeDirection.Both)) {
      val mixed = graph.mapVertices((id, _) => id.abs).pregel(1L, 4, direction)(
        (_, own, message) => (own * 3 + message) % 1009,
        edge => Iterator((edge.dstId, edge.srcAttr), (edge.srcId, edge.dstAttr + 1)).filter(_._2 % 5 == 0),
        _ + _)
      byVertex(s"pregel-$direction", mixed.vertices)(Seq(_))
    }

    // GraphX breaks ties by chance. Here the edges of a vertex come 1, 2 and 4 times, so there are none.
    val matchings = (0 until 3).flatMap { n =>
      random.shuffle((0L until 40L).toList).drop(2 * n).grouped(2).flatMap(pair => Seq.fill(1 << n)((pair(0), pair(1))))
    }
    byVertex("labels", LabelPropagation.run(make("untied-edges", matchings), 3).vertices)(Seq(_))
  }

  def learning(spark: SparkSession): Unit = {
    import spark.implicits._
    def frame(name: String, rows: Seq[(Double, Seq[Double])]) = {
      record(name, rows.map { case (label, features) => label +: features })
      rows.map { case (label, features) => (label, Vectors.dense(features.toArray)) }.toDF("label", "features").cache()
    }
    def noise() = random.nextGaussian()

    // Features of different scales, two that go together, a constant one and a useless one.
    val features = Seq.fill(150) { val a = noise(); Seq(a, a + noise(), 50 + 20 * noise(), 3.0, noise(), noise() / 10).map(rounded) }
    def signal(x: Seq[Double]) = x(0) - x(1) + (x(2) - 50) / 20 + 8 * x(5)
    val numbers = frame("numbers", features.map(x => (rounded(4 + 2 * signal(x) + noise()), x)))
    val two = frame("two-classes", features.map(x => (if (signal(x) + noise() > 0.5) 1.0 else 0.0, x)))
    val three = frame("three-classes", features.map(x => ((signal(x) + noise()).round.max(0L).min(2L).toDouble, x)))

    val penalties = Seq((0.0, 0.0, true), (0.1, 0.0, true), (0.05, 0.5, true), (0.08, 1.0, true), (0.02, 0.3, false))
    record("penalties", penalties.map { case (weight, l1, intercept) => Seq[Any](weight, l1, if (intercept) 1 else 0) })
    for (((weight, l1, intercept), n) <- penalties.zipWithIndex) {
      val line = new LinearRegression().setSolver("l-bfgs").setRegParam(weight).setElasticNetParam(l1).setFitIntercept(intercept)
        .setTol(1e-12).setMaxIter(1000).fit(numbers)
      record(s"linear-$n", Seq(Seq(line.summary.objectiveHistory.last), Seq(line.intercept), line.coefficients.toArray.toSeq))
      if (n == 1) record("regression-metrics", Seq(Seq("rmse", "mse", "mae", "r2").map(new RegressionEvaluator().setMetricName(_).evaluate(line.transform(numbers)))))
      for ((name, data) <- Seq("binary" -> two, "multinomial" -> three)) {
        val model = new LogisticRegression().setRegParam(weight).setElasticNetParam(l1).setFitIntercept(intercept)
          .setTol(1e-12).setMaxIter(1000).fit(data)
        record(s"$name-$n", Seq(Seq(model.summary.objectiveHistory.last), model.interceptVector.toArray.toSeq) ++ model.coefficientMatrix.rowIter.map(_.toArray.toSeq))
        if (n == 1) record(s"$name-metrics", Seq(
          if (name == "binary") Seq("areaUnderROC", "areaUnderPR").map(new BinaryClassificationEvaluator().setNumBins(0).setMetricName(_).evaluate(model.transform(data)))
          else Seq("accuracy", "f1", "weightedPrecision").map(new MulticlassClassificationEvaluator().setMetricName(_).evaluate(model.transform(data)))))
      }
    }
    val scaler = new StandardScaler().setWithMean(true).setInputCol("features").setOutputCol("scaled").fit(numbers)
    record("scaled", scaler.transform(numbers).select("scaled").take(3).map(_.getAs[Vector](0).toArray.toSeq))

    // The term for n is "é" and then n, n % 5 times over.
    val documents = Seq.tabulate(45)(n => (n % 3, Seq.fill(2 + random.nextInt(6))(random.nextInt(20) + 8 * (n % 3))))
    record("documents", documents.map { case (label, terms) => label +: terms })
    val terms = documents.map { case (label, terms) => (label.toDouble, terms.map(n => "é" + n.toString * (n % 5))) }.toDF("label", "terms")
    val counts = new HashingTF().setNumFeatures(37).setInputCol("terms").setOutputCol("counts").transform(terms)
    val idf = new IDF().setMinDocFreq(3).setInputCol("counts").setOutputCol("features").fit(counts)
    val bayes = new NaiveBayes().setSmoothing(0.5).fit(idf.transform(counts))
    record("idf", Seq(idf.idf.toArray.toSeq))
    record("bayes", bayes.transform(idf.transform(counts)).select("probability").collect().map(_.getAs[Vector](0).toArray.toSeq))

    val blobs = frame("blobs", Seq.tabulate(200)(n => (0.0, Seq(n % 5 * 12.0, n % 5 % 2 * 9.0, 1000.0).map(x => rounded(x + noise())))))
    val clusters = (1 to 3).map(new KMeans().setK(5).setSeed(_).fit(blobs)).minBy(_.summary.trainingCost)
    record("k-means", Seq(clusters.summary.trainingCost) +: clusters.clusterCenters.sortBy(_(0)).map(_.toArray.toSeq).toSeq)

    val tastes = Seq.fill(70)(Seq(1 + noise() / 4, noise() / 2))
    val ratings = for (user <- 0 until 40; item <- 0 until 30 if random.nextInt(2) == 0)
      yield (user, item, rounded(3 * tastes(user)(0) * tastes(40 + item)(0) + 3 * tastes(user)(1) * tastes(40 + item)(1) + noise() / 5))
    record("ratings", ratings.map { case (user, item, rating) => Seq[Any](user, item, rating) })
    val table = ratings.toDF("user", "item", "rating")
    spark.sparkContext.setCheckpointDir(sys.env("SPARK_LOCAL_DIRS"))
    val factors = new ALS().setRank(2).setRegParam(0.05).setMaxIter(40).setNumBlocks(1).setSeed(1).fit(table)
    record("als", Seq(factors.transform(table).sort("user", "item").select("prediction").as[Float].collect().toSeq))
  }

  def main(args: Array[String]): Unit = {
    val spark = SparkSession.builder().config("spark.sql.shuffle.partitions", 1).getOrCreate()
    out = new PrintWriter(s"${args(0)}/libraries.txt", "UTF-8")
    graphs(spark)
    learning(spark)
    out.close()
    spark.stop()
  }
}
