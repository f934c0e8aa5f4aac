#!/usr/bin/env bash
# The Java library passes Checkstyle, javac's lints and the conformance vectors, and its example prices from Apache Kafka.
set -euo pipefail

MAVEN_OPTS='-XX:TieredStopAtLevel=1 -XX:+UseSerialGC' mvn --quiet --batch-mode --file clients/java/pom.xml \
    clean verify dependency:build-classpath -Dmdep.outputFile=target/classpath
built=clients/java/target
.ci/rigs/apache_kafka.py -- python .ci/checks/java_pricer.py "$built/classes:$built/test-classes:$(<"$built/classpath")"
