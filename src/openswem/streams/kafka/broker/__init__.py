"""A local, single-node Apache Kafka broker, for demos and tests."""
