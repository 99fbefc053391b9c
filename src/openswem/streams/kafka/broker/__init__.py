"""A real Apache Kafka broker (KRaft) on loopback, which never outlives the process that owns it."""
