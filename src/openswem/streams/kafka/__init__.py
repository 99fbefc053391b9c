"""The Kafka driver: Faust workers, kafka-python clients and a local broker."""
