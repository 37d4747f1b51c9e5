<!-- Read by .ci/delta-jars, which sets both properties. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>spark-coreset</groupId>
  <artifactId>delta-jars</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>io.delta</groupId>
      <artifactId>delta-spark_${spark.series}_2.13</artifactId>
      <version>${delta.version}</version>
    </dependency>
  </dependencies>
</project>
